"""Constellations, soft demapping and MAP detection of two overlapping signals.

An LLR is ln P(bit = 0) / P(bit = 1), so a positive value stands for 0. In tensor shapes, m is the
number of symbols, `bits` is the number of bits per symbol, and `order` is the number of
constellation points.
"""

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
