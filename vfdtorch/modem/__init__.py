"""Constellations and MAP detection."""

from vfdtorch.modem.constellation import Constellation, psk, qam, relabelled
from vfdtorch.modem.detector import demap, detect
from vfdtorch.modem.hypotheses import Detection, Hypotheses
from vfdtorch.modem.learned import LearnedConstellation

__all__ = [
    "Constellation",
    "Detection",
    "Hypotheses",
    "LearnedConstellation",
    "demap",
    "detect",
    "psk",
    "qam",
    "relabelled",
]
