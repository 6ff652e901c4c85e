"""The two steps of a destination."""

from typing import Any, NamedTuple

from torch import Tensor

from vfdtorch.core.part import Need, PartModule
from vfdtorch.destination.reception import Decision, Reception


class Combination(NamedTuple):
    """What `combine` hands to `decode`.

    Attributes:
        llr: The decoder's first input, [runs, frames, n].
        silent: Where the relay is found silent, [runs, frames, m].
        state: Anything else that `decode` needs.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> draws = link.draw(10.0, runs=4)
        >>> symbols = link.transmit(draws)
        >>> link.destination.combine(link.reception(draws, symbols, symbols)).llr.shape
        torch.Size([4, 2, 1024])
    """

    llr: Tensor
    silent: Tensor | None = None
    state: Any = None


class Destination(PartModule):
    """An optional base class: `combine` joins a frame's two copies, and `decode` does the rest.

    A loss on the channel bits then runs `combine` alone.

    Examples:
        >>> from vfdtorch import Link
        >>> class HalfTrust(Destination):
        ...     def combine(self, reception):
        ...         copies = reception.detect(silence_prior=0.2)
        ...         return Combination(copies.source + copies.relay / 2)
        >>> link = Link(destination=HalfTrust(), frames=2)
        >>> link(link.draw(12.0, runs=4)).info.shape
        torch.Size([4, 2, 512])
    """

    needs = frozenset({Need.RELAY_POINTS})

    def combine(self, reception: Reception) -> Combination:
        raise NotImplementedError

    def decode(self, reception: Reception, combination: Combination) -> Decision | Tensor:
        return Decision(reception.code.decode(combination.llr).info, combination.silent)

    def forward(self, reception: Reception) -> Decision | Tensor:
        return self.decode(reception, self.combine(reception))
