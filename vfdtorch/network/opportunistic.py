"""The best of several relays hears each frame."""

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
    """In each slot one half-duplex relay sends, and the best of the others listens.

    That is the one with the largest |h|^2 / (1 + |g|^2) by its own estimates, where h is its gain
    from the source and g that from the relay which sends. Both powers are summed over the antennas
    and averaged over the slot. In the first slot the last relay counts as busy, and g = 0.

    Args:
        relays: How many there are, 2 to 8. With 2 this is the paper's protocol.

    Examples:
        >>> from vfdtorch import Link
        >>> hops = Link(protocol=Opportunistic(4)).draw(10.0, runs=64).gains.by_name()
        >>> bool((hops.nodes.relay.diff() != 0).all())  # No relay sends and listens at once.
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
        def merit(hops: ChannelState) -> Tensor:
            wanted, unwanted = (
                power(x.belief.gain).sum(2).mean(-1) for x in (hops.to_relay, hops.between_relays)
            )
            return wanted / (1 + timetable.beside_source(unwanted))

        return torch.stack(list(map(merit, candidates))).argmax(0)

    def chosen_relays(self, choice: Tensor) -> Tensor:
        """The candidates of a slot are the relays in their order, without the one that sends."""
        relays = [torch.full_like(choice[:, 0], self.relays - 1)]
        for candidate in choice.unbind(1):
            relays.append(candidate + (candidate >= relays[-1]))
        return torch.stack(relays[1:], 1)

    def refusal(self, link: Any) -> str:
        if link.channel.geometry is None or self.relays == 2:
            return ""
        return f"channel.geometry places two relays, and protocol.relays is {self.relays}"
