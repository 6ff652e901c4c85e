"""The destination's receivers, which combine the two copies of each frame and decode.

A frame arrives once from the source and once from a relay, and in virtual full duplex each copy
overlaps a copy of a neighbouring frame. A destination is any `torch.nn.Module` that maps a
`Reception` to the LLRs of the information bits, [runs, frames, k], or to a `Decision`.
"""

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
