"""Constellations and MAP detection."""

from vfdtorch.modem.constellation import Constellation, qam
from vfdtorch.modem.detector import Detection, demap, detect

__all__ = ["Constellation", "Detection", "demap", "detect", "qam"]
