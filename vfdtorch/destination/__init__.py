"""Receivers at the destination."""

from vfdtorch.destination.modified_map import ModifiedMap
from vfdtorch.destination.reception import Decision, Reception

__all__ = ["Decision", "ModifiedMap", "Reception"]
