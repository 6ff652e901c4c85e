"""The gains of a batch of runs, and what receivers know of them."""

from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.channel.span import Span
from vfdtorch.core.trees import map_tensors

# The first axis of every [4, runs, frames] array, in the order of a ChannelState's hops.
DIRECT, TO_RELAY, FROM_RELAY, BETWEEN_RELAYS = range(4)


class Pilots(NamedTuple):
    """What pilots say of a gain that is `span.expand(weights)`.

    Attributes:
        samples: The pilots as received, [..., antennas, groups].
        mean: The weights' posterior mean given the pilots, [..., antennas, size].
        variance: Their posterior variance, [..., 1, size]. They are independent.
        weights: Their present estimate, which starts as `mean`.
    """

    samples: Tensor | None
    span: Span
    mean: Tensor
    variance: Tensor
    weights: Tensor


class Belief(NamedTuple):
    """A receiver's estimate of a gain, [..., antennas, m or 1], and its error's variance.

    Attributes:
        gain: Complex, with the transmit power included.
        error_var: Zero for a known gain.
        pilots: What a mobile channel's estimate was made from.

    Examples:
        >>> from vfdtorch import Link
        >>> hops = Link(frames=2).draw(10.0, runs=4).gains.by_name()
        >>> hops.direct.belief.gain.shape
        torch.Size([4, 2, 1, 1])
    """

    gain: Tensor
    error_var: Tensor  # [..., 1, m or 1]
    pilots: Pilots | None = None


class Hop(NamedTuple):
    """One radio link, with the transmit power included: [runs, frames, antennas, m or 1].

    Entry l is the link in the slot in which frame l crosses it.

    Attributes:
        true: The gain that the signal meets.
        belief: What its receiver takes it for.

    Examples:
        >>> from vfdtorch import Link
        >>> hops = Link(frames=2).draw(10.0, runs=4).gains.by_name()
        >>> torch.equal(hops.direct.true, hops.direct.belief.gain)
        True
    """

    true: Tensor
    belief: Belief

    def revealed(self) -> "Hop":
        """As a receiver that is told the true gain knows it."""
        return Hop(self.true, Belief(self.true, torch.zeros_like(self.belief.error_var[..., :1])))


class ChannelState(NamedTuple):
    """The four hops of a run, by name.

    Attributes:
        direct: From the source to the destination.
        to_relay: From the source to the relay that listens.
        from_relay: From the relay that sends to the destination.
        between_relays: From the relay that sends to the one that listens.

    Examples:
        >>> from vfdtorch import Link
        >>> hops = Link(frames=2).draw(10.0, runs=4).gains.by_name()
        >>> hops.to_relay.true.shape
        torch.Size([4, 2, 1, 1])
    """

    direct: Hop
    to_relay: Hop
    from_relay: Hop
    between_relays: Hop

    def by_name(self) -> "ChannelState":
        return self

    def of_runs(self, runs: slice | Tensor) -> "ChannelState":
        return map_tensors(lambda x: x[runs], self)


class Gains(NamedTuple):
    """A ChannelState with one antenna and one gain a slot, as three arrays [4, runs, frames]."""

    true: Tensor
    estimate: Tensor
    error_var: Tensor

    def by_name(self) -> ChannelState:
        # Copies, since a view would let a selector reach the gains of every link.
        hops = ([x[..., None, None].clone() for x in hop] for hop in zip(*self, strict=True))
        return ChannelState(*(Hop(true, Belief(*belief)) for true, *belief in hops))

    def of_runs(self, runs: slice | Tensor) -> "Gains":
        return map_tensors(lambda x: x[:, runs], self)
