"""Convolutional codes, BCJR, and the codes that a link can use for its frames."""

from vfdtorch.coding.frame import Decoded, FrameCode, PlainCode, Uncoded
from vfdtorch.coding.serial import SerialCode

__all__ = ["Decoded", "FrameCode", "PlainCode", "SerialCode", "Uncoded"]
