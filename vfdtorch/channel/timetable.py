"""The transmission schedule: which node sends which frame in which slot."""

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
    """The transmission schedule of a run: the slots in which each frame is sent and forwarded.

    The source sends frame l in slot `source_slots[l]`, and a relay forwards it in slot
    `relay_slots[l]`. That relay listens while the source sends the frame, and the destination
    always listens. The methods take and return tensors with the frames or the slots on their second
    axis.

    Args:
        source_slots: The slot in which the source sends each frame, as a range or a list. Slots are
            counted from 0 and must increase.
        relay_slots: The slot in which each frame is forwarded, which must be later than the
            source's slot. No two frames may share one.

    Examples:
        In two-path relaying three frames take four slots, and each frame is forwarded while the
        source sends the next.

        >>> import torch
        >>> table = Timetable(source_slots=range(3), relay_slots=range(1, 4))
        >>> frames = torch.tensor([[1, 2, 3]])
        >>> table.from_source(frames).tolist(), table.from_relay(frames).tolist()
        ([[1, 2, 3, 0]], [[0, 1, 2, 3]])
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
        """Return the two-path schedule, which sends a number of `frames` in one slot more.

        Each frame is forwarded while the source sends the next.
        """
        return Timetable(range(frames), range(1, frames + 1))

    @cached_property
    def slots(self) -> int:
        """The number of slots in a run."""
        return max(self.relay_slots) + 1

    @cached_property
    def overlaps(self) -> bool:
        """Whether the source and a relay ever send in the same slot."""
        return not set(self.source_slots).isdisjoint(self.relay_slots)

    @cached_property
    def stretches(self) -> list[tuple[slice, slice | None, slice | None]]:
        """The schedule as stretches of consecutive slots in which consecutive frames are sent.

        Each stretch has three slices: its slots, the source's frames and the relays' frames. A
        silent transmitter has None in place of its slice.
        """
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
        """Return the frame that a relay forwards while the source sends `frame`, or None."""
        slot = self.source_slots[frame]
        return self.relay_slots.index(slot) if slot in self.relay_slots else None

    def relay_of_each_frame(self, relays: int, full_duplex: bool = False) -> list[int]:
        """Return which relay, counted from 0, receives and forwards each frame.

        Two relays take turns, except that a frame goes to the other relay if the one whose turn it
        is has to send in that slot. Only one relay sends at a time, so a third is never needed.

        Args:
            relays: The number of relays that are available, at least 1.
            full_duplex: Whether a relay can listen while it sends.

        Examples:
            With a forwarding delay of two slots, each relay takes two frames in a row.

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
        """Place frames, [runs, frames, ...], in the source's slots, [runs, slots, ...].

        The slots in which the source is silent are zero.
        """
        return self._spread(x, self.source_slots)

    def from_relay(self, x: Tensor) -> Tensor:
        """Place frames, [runs, frames, ...], in the relays' slots, [runs, slots, ...].

        The slots in which no relay sends are zero.
        """
        return self._spread(x, self.relay_slots)

    def source_copy(self, x: Tensor) -> Tensor:
        """From [runs, slots, ...], pick the source's slot of each frame: [runs, frames, ...]."""
        return x[:, _as_index(self.source_slots)]

    def relay_copy(self, x: Tensor) -> Tensor:
        """From [runs, slots, ...], pick the relay's slot of each frame: [runs, frames, ...]."""
        return x[:, _as_index(self.relay_slots)]

    def beside_source(self, x: Tensor) -> Tensor:
        """For each frame of the source, pick the entry of the frame that is forwarded meanwhile.

        Both `x` and the result are [runs, frames, ...]. The entry is zero if no relay sends.
        """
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
