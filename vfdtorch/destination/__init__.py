"""Receivers at the destination."""

from vfdtorch.destination.base import Combination, Destination
from vfdtorch.destination.learned_map import LearnedMap
from vfdtorch.destination.lmmse import Lmmse
from vfdtorch.destination.modified_map import ModifiedMap
from vfdtorch.destination.reception import Decision, Reception
from vfdtorch.destination.reliability_aware import ReliabilityAware

__all__ = [
    "Combination",
    "Decision",
    "Destination",
    "LearnedMap",
    "Lmmse",
    "ModifiedMap",
    "Reception",
    "ReliabilityAware",
]
