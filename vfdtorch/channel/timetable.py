"""Who sends which frame in which slot."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

from torch import Tensor

from vfdtorch.core.checks import InputError


@dataclass(frozen=True)
class Timetable:
    """The source sends frame l in `source_slots[l]`, and a relay sends it in `relay_slots[l]`.

    The relay that will forward a frame listens while the source sends it. The destination
    always listens. Tensors have the frames or the slots on their second axis.

    Args:
        source_slots: A slot for each frame, counted from 0 and rising: a range or a list.
        relay_slots: The slot in which each frame is forwarded. No two frames share one.

    Examples:
        >>> table = Timetable(source_slots=range(3), relay_slots=range(1, 4))
        >>> table.slots, [table.relayed_beside(frame) for frame in range(3)]
        (4, [None, 0, 1])
    """

    source_slots: Sequence[int]
    relay_slots: Sequence[int]

    def __post_init__(self) -> None:
        for name in ("source_slots", "relay_slots"):
            object.__setattr__(self, name, _checked_slots(name, getattr(self, name)))
        source, relay = self.source_slots, self.relay_slots
        if len(source) != len(relay) or not source:
            raise InputError("a timetable needs a source's slot and a relay's for each frame")
        if any(a >= b for a, b in pairwise(source)) or len(set(relay)) < len(relay):
            raise InputError("source_slots must rise, and no two relay_slots may be the same")
        if not all(0 <= heard < sent for heard, sent in zip(source, relay, strict=True)):
            raise InputError("a relay can forward a frame only after the source has sent it")

    @staticmethod
    def overlapping(frames: int) -> "Timetable":
        """Each frame is forwarded while the source sends the next."""
        return Timetable(range(frames), range(1, frames + 1))

    @cached_property
    def slots(self) -> int:
        return max(self.relay_slots) + 1

    @cached_property
    def overlaps(self) -> bool:
        return not set(self.source_slots).isdisjoint(self.relay_slots)

    @cached_property
    def stretches(self) -> list[tuple[slice, slice | None, slice | None]]:
        """Runs of slots, each with the consecutive frames that the source and a relay send."""
        delays = [
            {slot: slot - frame for frame, slot in enumerate(slots)}
            for slots in (self.source_slots, self.relay_slots)
        ]
        found: list[Any] = []
        for both, slots in groupby(range(self.slots), lambda x: [own.get(x) for own in delays]):
            first, last = (run := list(slots))[0], run[-1] + 1
            found.append(
                tuple(None if x is None else slice(first - x, last - x) for x in (0, *both))
            )
        return found

    def relayed_beside(self, frame: int) -> int | None:
        """The frame that a relay sends while the source sends this one."""
        slot = self.source_slots[frame]
        return self.relay_slots.index(slot) if slot in self.relay_slots else None

    def relay_of_each_frame(self, relays: int, full_duplex: bool = False) -> list[int]:
        """Which relay, counted from 0, hears each frame and forwards it.

        Two relays take turns. A frame goes to the other one where the first is still sending.
        Only one relay sends at a time, so a third is never needed.

        Examples:
            >>> Timetable(range(6), range(2, 8)).relay_of_each_frame(relays=2)
            [0, 1, 1, 0, 0, 1]
        """
        chosen: list[int] = []
        for frame, slot in enumerate(self.source_slots):
            beside = self.relayed_beside(frame)
            if beside is None or full_duplex:
                chosen.append(frame % min(relays, 2))
            elif relays > 1:
                chosen.append(1 - chosen[beside])
            else:
                raise InputError(
                    f"the only relay would send and listen at once in slot {slot}. Give the "
                    "protocol relays = 2, or derive it from FullDuplex."
                )
        return chosen

    def from_source(self, x: Tensor) -> Tensor:
        """By frame -> by slot, with zeros where the source is silent."""
        return self._spread(x, self.source_slots)

    def from_relay(self, x: Tensor) -> Tensor:
        """By frame -> by slot, with zeros where no relay sends."""
        return self._spread(x, self.relay_slots)

    def source_copy(self, x: Tensor) -> Tensor:
        """By slot -> by frame, from the slots in which the source sends."""
        return x[:, _as_index(self.source_slots)]

    def relay_copy(self, x: Tensor) -> Tensor:
        """By slot -> by frame, from the slots in which a relay sends."""
        return x[:, _as_index(self.relay_slots)]

    def beside_source(self, x: Tensor) -> Tensor:
        """By the frame that a relay sends -> by the frame that the source sends meanwhile."""
        return self.source_copy(self.from_relay(x))

    def _spread(self, x: Tensor, slots: Sequence[int]) -> Tensor:
        shape, index = (len(x), self.slots, *x.shape[2:]), _as_index(slots)
        if isinstance(index, slice) and index.step == 1 and x.shape[2:].numel() > 1:
            out = x.new_empty(shape)  # Only the silent slots need zeros.
            for silent in (slice(0, index.start), slice(index.stop, self.slots)):
                if silent.start < silent.stop:
                    out[:, silent] = 0
        else:
            out = x.new_zeros(shape)
        out[:, index] = x
        return out


def _checked_slots(name: str, slots: Sequence[int]) -> Sequence[int]:
    if isinstance(slots, range):
        return slots
    try:
        return tuple(map(operator.index, slots))
    except TypeError:
        raise InputError(f"{name} must be a range or a list of integers, not {slots!r}") from None


def _as_index(slots: Sequence[int]) -> slice | list[int]:
    if isinstance(slots, range) and slots.step > 0:
        return slice(slots.start, slots.stop, slots.step)
    return list(slots)
