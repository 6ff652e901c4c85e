"""Opportunistic relay selection: the best of several relays receives each frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from vfdtorch.channel import ChannelState, Timetable
from vfdtorch.core.checks import integer
from vfdtorch.core.tensors import power
from vfdtorch.network.protocols import Protocol


@dataclass(frozen=True)
class Opportunistic(Protocol):
    """Opportunistic relay selection: one relay sends, and the best of the others receives.

    The best relay has the largest SINR `|h|^2 / (1 + |g|^2)` by its own channel estimates, where h
    is its gain from the source and g its gain from the sending relay. Both powers are summed over
    the antennas and averaged over the slot. In the first slot g = 0, and the last relay is not a
    candidate. L frames take L + 1 slots.

    Args:
        relays: The number of half-duplex relays, from 2 to 8. With 2 this is the paper's protocol.

    Examples:
        Selection raises the mean power gain from the source to the receiving relay.

        >>> from vfdtorch import Link
        >>> def power_gain(relays):
        ...     link = Link(protocol=Opportunistic(relays), frames=4)
        ...     hops = link.draw(snr_db=10.0, runs=64).gains.by_name()
        ...     return float(hops.to_relay.true.abs().square().mean())
        >>> power_gain(4) > 1.25 * power_gain(2)
        True
    """

    relays: int = 4  # type: ignore[misc]

    def __post_init__(self) -> None:
        object.__setattr__(self, "relays", integer("relays", self.relays, 2, 8))

    def timetable(self, frames: int) -> Timetable:
        return Timetable.overlapping(frames)

    @property
    def candidates(self) -> int:
        return self.relays - 1

    def choose(self, candidates: Sequence[ChannelState], timetable: Timetable) -> Tensor:
        """Return the candidate with the largest SINR for each frame, [runs, frames]."""

        def merit(hops: ChannelState) -> Tensor:
            wanted, unwanted = (
                power(x.belief.gain).sum(2).mean(-1) for x in (hops.to_relay, hops.between_relays)
            )
            return wanted / (1 + timetable.beside_source(unwanted))

        return torch.stack(list(map(merit, candidates))).argmax(0)

    def chosen_relays(self, choice: Tensor) -> Tensor:
        """Map candidates to relays, [runs, frames]. The sending relay is no candidate."""
        relays = [torch.full_like(choice[:, 0], self.relays - 1)]
        for candidate in choice.unbind(1):
            relays.append(candidate + (candidate >= relays[-1]))
        return torch.stack(relays[1:], 1)

    def refusal(self, link: Any) -> str:
        if link.channel.geometry is None or self.relays == 2:
            return ""
        return f"channel.geometry places two relays, and protocol.relays is {self.relays}"
