"""The two steps of a destination."""

from typing import Any, NamedTuple

from torch import Tensor

from vfdtorch.core.part import Need, PartModule
from vfdtorch.destination.reception import Decision, Reception


class Combination(NamedTuple):
    """The decoder's input, which `Destination.combine` gives to `Destination.decode`.

    Attributes:
        llr: The combined LLRs of the coded bits, [runs, frames, n].
        silent: The mask of the positions at which the relay is judged silent, [runs, frames, m], or
            None.
        state: Anything else that `decode` needs.

    Examples:
        Combining both copies gives fewer wrong coded bits than the source's copy alone.

        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> symbols, bits = link.transmit(draws), link.code.encode(draws.bits)
        >>> reception = link.reception(draws, symbols, relayed=symbols)
        >>> both = link.destination.combine(reception)
        >>> alone = Combination(reception.detect(silence_prior=0.2).source)
        >>> bool(((both.llr < 0) != bits).sum() < ((alone.llr < 0) != bits).sum() / 2)
        True
    """

    llr: Tensor
    silent: Tensor | None = None
    state: Any = None


class Destination(PartModule):
    """An optional base class of destinations, in two steps: `combine` and `decode`.

    A training loss on the coded bits then runs `combine` alone, and skips the decoder.

    Examples:
        A destination that ignores the relay's copy loses the diversity that it brings.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Perfect
        >>> class SourceOnly(Destination):
        ...     def combine(self, reception):
        ...         return Combination(reception.detect(silence_prior=0.2).source)
        >>> link = Link(Perfect(), frames=2)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> def bit_errors(link):
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> bit_errors(link.with_parts(destination=SourceOnly())) > 2 * bit_errors(link)
        True
    """

    needs = frozenset({Need.RELAY_POINTS})

    def combine(self, reception: Reception) -> Combination:
        """Detect all slots, and combine each frame's copies into LLRs, [runs, frames, n]."""
        raise NotImplementedError

    def decode(self, reception: Reception, combination: Combination) -> Decision | Tensor:
        """Decode the combined LLRs into those of the information bits, [runs, frames, k]."""
        return Decision(reception.code.decode(combination.llr).info, combination.silent)

    def forward(self, reception: Reception) -> Decision | Tensor:
        """Run `combine` and then `decode`."""
        return self.decode(reception, self.combine(reception))
