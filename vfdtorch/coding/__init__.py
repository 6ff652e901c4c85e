"""Convolutional codes, BCJR, and the codes that a link can use for its frames."""

from vfdtorch.coding.frame import FrameCode, PlainCode, Uncoded
from vfdtorch.coding.serial import SerialCode

__all__ = ["FrameCode", "PlainCode", "SerialCode", "Uncoded"]
