"""The gains of a batch of runs, and what receivers know of them."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.tensors import constant, power
from vfdtorch.core.trees import map_tensors

# The first axis of every [4, runs, frames] array, in the order of a ChannelState's hops.
DIRECT, TO_RELAY, FROM_RELAY, BETWEEN_RELAYS = range(4)


class Rotation(NamedTuple):
    """The phase that oscillators give each OFDM symbol, [..., 1, OFDM symbols].

    Attributes:
        mean: As the pilots give it.
        step_var: The variance of its steps between the pilot symbols, [..., 1, gaps].
        angle: Its present estimate, which starts as `mean`.
    """

    mean: Tensor
    step_var: Tensor
    angle: Tensor


class Pilots(NamedTuple):
    """What pilots say of a gain that is `span.expand(weights)`.

    Attributes:
        samples: The pilots as received, [..., antennas, groups].
        mean: The weights' posterior mean given the pilots, [..., antennas, size].
        variance: Their posterior variance, [..., 1, size]. They are independent.
        weights: Their present estimate, which starts as `mean`.
        rotation: What turns that gain, under oscillators.
    """

    samples: Tensor | None
    span: Any  # A Span, and under a rotation a GridSpan.
    mean: Tensor
    variance: Tensor
    weights: Tensor
    rotation: Rotation | None = None

    def belief(self, variance: Tensor | None = None, angle_var: Tensor | None = None) -> "Belief":
        """The present estimate. Its weights and angles have these variances, or the pilots'."""
        span = self.span
        gain = span.expand(self.weights)
        error_var = span.spread(self.variance if variance is None else variance)
        if self.rotation is None:
            return Belief(gain, error_var, self)
        angle_var = span.angle_variance(self.rotation.step_var) if angle_var is None else angle_var
        strength = power(gain) if gain.shape[-2] == 1 else power(gain).mean(-2, keepdim=True)
        kept = (-angle_var / 2).exp()
        error_var = error_var + span.by_symbol(strength, 1 - kept**2)
        return Belief(span.by_symbol(gain, torch.polar(kept, self.rotation.angle)), error_var, self)

    def first_gain(self) -> Tensor:
        """The estimate from the pilots alone."""
        gain = self.span.expand(self.mean)
        if self.rotation is None:
            return gain
        angle = self.rotation.mean
        return self.span.by_symbol(gain, torch.polar(torch.ones_like(angle), angle))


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


class Rotations(NamedTuple):
    """The oscillators' rotation on each hop, over its mean in each OFDM symbol.

    Each is [runs, frames, OFDM symbols, subcarriers]. The mean is a part of the hop's true gain.
    """

    direct: Tensor
    to_relay: Tensor
    from_relay: Tensor
    between_relays: Tensor


class NodeDraws(NamedTuple):
    """What is drawn for the nodes themselves. A field is None where nothing is.

    Attributes:
        relay: Which relay, counted from 0, hears and forwards each frame: [runs, frames].
        amplifiers: Uniform numbers for the amplifiers' settings, [runs, 1 + relays, settings].
            The source comes first.
        rotations: What makes subcarriers leak into each other.
    """

    relay: Tensor | None = None
    amplifiers: Tensor | None = None
    rotations: Rotations | None = None

    def relay_by_frame(self, link: Any, runs: int, device: torch.device) -> Tensor:
        """`relay`, or the fixed turns of the link's protocol."""
        if self.relay is not None:
            return self.relay
        turns = tuple(link.protocol.relay_of_each_frame(link.frames))
        return constant(turns, torch.long, device).expand(runs, -1)


class _Hops(NamedTuple):
    direct: Hop
    to_relay: Hop
    from_relay: Hop
    between_relays: Hop


class ChannelState(_Hops):
    """The four hops of a run, by name.

    Attributes:
        direct: From the source to the destination.
        to_relay: From the source to the relay that listens.
        from_relay: From the relay that sends to the destination.
        between_relays: From the relay that sends to the one that listens.
        nodes: The draws that belong to nodes, if there are any. It is no item of the tuple.

    Examples:
        >>> from vfdtorch import Link
        >>> hops = Link(frames=2).draw(10.0, runs=4).gains.by_name()
        >>> hops.to_relay.true.shape, hops.true.shape
        (torch.Size([4, 2, 1, 1]), torch.Size([4, 4, 2]))
    """

    nodes: NodeDraws | None = None

    def with_nodes(self, nodes: NodeDraws | None) -> "ChannelState":
        state = ChannelState(*self)
        if nodes is not None and any(x is not None for x in nodes):
            state.nodes = nodes
        return state

    def _replace(self, **hops: Any) -> "ChannelState":
        return super()._replace(**hops).with_nodes(self.nodes)

    @property
    def is_flat(self) -> bool:
        """Whether every hop has one antenna and one gain a slot."""
        return all(x.true.shape[2:] == (1, 1) and x.belief.pilots is None for x in self)

    @property
    def true(self) -> Tensor:
        """The gains at the first antenna and the first symbol, [4 hops, runs, frames]."""
        return torch.stack([x.true[..., 0, 0] for x in self])

    @property
    def estimate(self) -> Tensor:
        """The receivers' estimates of `true`."""
        return torch.stack([x.belief.gain[..., 0, 0] for x in self])

    @property
    def error_var(self) -> Tensor:
        """The variance of the error of `estimate`."""
        return torch.stack([x.belief.error_var[..., 0, 0] for x in self])

    def by_name(self) -> "ChannelState":
        return self

    def of_runs(self, runs: slice | Tensor) -> "ChannelState":
        return map_tensors(lambda x: x[runs], self)
