"""Who sends which frame in which slot."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Timetable:
    """The source sends frame l in `source_slots[l]`, and a relay sends it in `relay_slots[l]`.

    The relay that will forward a frame listens while the source sends it. The destination
    always listens. Tensors have the frames or the slots on their second axis.

    Args:
        source_slots: A slot for each frame, counted from 0.
        relay_slots: Likewise.

    Examples:
        >>> table = Timetable(source_slots=range(3), relay_slots=range(1, 4))
        >>> table.slots, [table.relayed_beside(frame) for frame in range(3)]
        (4, [None, 0, 1])
    """

    source_slots: range
    relay_slots: range

    def __post_init__(self) -> None:
        pairs = zip(self.source_slots, self.relay_slots, strict=True)
        if not all(0 <= heard < sent for heard, sent in pairs):
            raise ValueError("a relay can forward a frame only after the source has sent it")

    @staticmethod
    def overlapping(frames: int) -> "Timetable":
        """Each frame is forwarded while the source sends the next."""
        return Timetable(range(frames), range(1, frames + 1))

    @property
    def slots(self) -> int:
        return self.relay_slots[-1] + 1

    @property
    def overlaps(self) -> bool:
        return any(slot in self.relay_slots for slot in self.source_slots)

    def relayed_beside(self, frame: int) -> int | None:
        """The frame that a relay sends while the source sends this one."""
        slot = self.source_slots[frame]
        return self.relay_slots.index(slot) if slot in self.relay_slots else None

    def from_source(self, x: Tensor) -> Tensor:
        """By frame -> by slot, with zeros where the source is silent."""
        return self._spread(x, self.source_slots)

    def from_relay(self, x: Tensor) -> Tensor:
        """By frame -> by slot, with zeros where no relay sends."""
        return self._spread(x, self.relay_slots)

    def source_copy(self, x: Tensor) -> Tensor:
        """By slot -> by frame, from the slots in which the source sends."""
        return x[:, _as_slice(self.source_slots)]

    def relay_copy(self, x: Tensor) -> Tensor:
        """By slot -> by frame, from the slots in which a relay sends."""
        return x[:, _as_slice(self.relay_slots)]

    def beside_source(self, x: Tensor) -> Tensor:
        """By the frame that a relay sends -> by the frame that the source sends meanwhile."""
        return self.source_copy(self.from_relay(x))

    def _spread(self, x: Tensor, slots: range) -> Tensor:
        out = x.new_zeros(len(x), self.slots, *x.shape[2:])
        out[:, _as_slice(slots)] = x
        return out


def _as_slice(slots: range) -> slice:
    return slice(slots.start, slots.stop, slots.step)
