"""Convolutional codes, BCJR, and the codes that a link can use for its frames."""

from vfdtorch.coding.frame import Decoded, FrameCode, PlainCode, Uncoded
from vfdtorch.coding.ldpc import Ldpc
from vfdtorch.coding.ldpc5g import Ldpc5g
from vfdtorch.coding.serial import SerialCode

__all__ = ["Decoded", "FrameCode", "Ldpc", "Ldpc5g", "PlainCode", "SerialCode", "Uncoded"]
