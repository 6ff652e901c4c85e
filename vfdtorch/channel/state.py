"""The channel gains of a batch of runs, and the receivers' estimates of them."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.tensors import constant, power
from vfdtorch.core.trees import map_tensors

# The first axis of every [4, runs, frames] array, in the order of a ChannelState's hops.
DIRECT, TO_RELAY, FROM_RELAY, BETWEEN_RELAYS = range(4)


class Rotation(NamedTuple):
    """The common phase error of each OFDM symbol, in radians, [..., 1, OFDM symbols].

    Attributes:
        mean: The estimate from the pilots alone.
        step_var: The variance of its steps between the pilot symbols, [..., 1, gaps].
        angle: The current estimate, which starts as `mean`.
    """

    mean: Tensor
    step_var: Tensor
    angle: Tensor


class Pilots(NamedTuple):
    """The pilot-based posterior of a channel gain that equals `span.expand(weights)`.

    Attributes:
        samples: The pilots as received, [..., antennas, groups].
        mean: The weights' posterior mean given the pilots, [..., antennas, size].
        variance: The posterior variance of the weights, which are independent, [..., 1, size].
        weights: The current estimate of the weights, which starts as `mean`.
        rotation: The common phase error that multiplies the gain, if there are oscillators.
    """

    samples: Tensor | None
    span: Any  # A Span, and under a rotation a GridSpan.
    mean: Tensor
    variance: Tensor
    weights: Tensor
    rotation: Rotation | None = None

    def belief(self, variance: Tensor | None = None, angle_var: Tensor | None = None) -> "Belief":
        """The current channel estimate. A variance that is not given comes from the pilots."""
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
    """A channel estimate: a receiver's estimate of a channel gain, with its error variance.

    Attributes:
        gain: The complex estimate, with the transmit power included, [..., antennas, m or 1].
        error_var: The variance E|h - `gain`|^2 of the estimation error, [..., 1, m or 1]. It is
            zero if the receiver knows the true gain h.
        pilots: The received pilots and the posterior that they give, for a mobile channel or OFDM.
            It is None for block fading on one carrier.

    Examples:
        With P = 4 pilots at the mean SNR S = 10, the error variance is S / (P S + 1) = 10 / 41.

        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import Channel
        >>> from vfdtorch.coding import Uncoded
        >>> link = Link(channel=Channel(pilots=4), code=Uncoded(2))
        >>> hop = link.draw(10.0, runs=5000).gains.by_name().direct
        >>> estimate: Belief = hop.belief
        >>> measured = (hop.true - estimate.gain).abs().square().mean()
        >>> print(f"measured {measured:.2f}, stated {estimate.error_var.mean():.2f}")
        measured 0.24, stated 0.24
    """

    gain: Tensor
    error_var: Tensor  # [..., 1, m or 1]
    pilots: Pilots | None = None


class Hop(NamedTuple):
    """The channel from one transmitter to one receiver: its true gain and the receiver's estimate.

    Index l on the axis of the frames refers to the slot in which frame l is sent over this hop.

    Attributes:
        true: The true complex channel gain, with the transmit power included,
            [runs, frames, antennas, m or 1]. The last axis has length m for a mobile channel or
            OFDM.
        belief: The receiver's channel estimate, with its error variance.

    Examples:
        A genie removes the estimation error, which is 0.5 here.

        >>> true = torch.full((1, 1, 1, 1), 2 + 0j)
        >>> hop = Hop(true, Belief(gain=true - 0.5, error_var=torch.full((1, 1, 1, 1), 0.25)))
        >>> [(x.true - x.belief.gain).abs().item() for x in (hop, hop.revealed())]
        [0.5, 0.0]
    """

    true: Tensor
    belief: Belief

    def revealed(self) -> "Hop":
        """Return this hop with a genie-aided estimate: the true gain, and zero error variance."""
        return Hop(self.true, Belief(self.true, torch.zeros_like(self.belief.error_var[..., :1])))


class Rotations(NamedTuple):
    """The oscillators' rotation on each hop, divided by its mean over each OFDM symbol.

    Each is [runs, frames, OFDM symbols, subcarriers]. The mean is a part of the hop's true gain.
    """

    direct: Tensor
    to_relay: Tensor
    from_relay: Tensor
    between_relays: Tensor


class NodeDraws(NamedTuple):
    """The random draws that belong to nodes and not to hops. A field is None if nothing is drawn.

    Attributes:
        relay: Which relay, counted from 0, receives and forwards each frame, [runs, frames].
        amplifiers: Uniform numbers for the amplifiers' settings, [runs, 1 + relays, settings]. The
            source comes first.
        rotations: The oscillators' rotations, which cause inter-carrier interference.
    """

    relay: Tensor | None = None
    amplifiers: Tensor | None = None
    rotations: Rotations | None = None

    def relay_by_frame(self, link: Any, runs: int, device: torch.device) -> Tensor:
        """Return `relay` if it was drawn, and otherwise the protocol's fixed order of relays."""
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
    """The channel gains and estimates of all four hops, for a batch of runs.

    Attributes:
        direct: The `Hop` from the source to the destination.
        to_relay: The `Hop` from the source to the listening relay.
        from_relay: The `Hop` from the sending relay to the destination.
        between_relays: The `Hop` from the sending relay to the listening relay.
        nodes: The draws that belong to nodes, such as their amplifier settings, or None. It is an
            attribute, and not an item of the tuple.

    Examples:
        At an SNR of 0 dB, the measured mean powers are the default power gains of `Channel`.

        >>> from vfdtorch import Link
        >>> from vfdtorch.coding import Uncoded
        >>> state: ChannelState = Link(code=Uncoded(2)).draw(0.0, runs=5000).gains.by_name()
        >>> for hop in (state.to_relay, state.from_relay):
        ...     print(f"{10 * hop.true.abs().square().mean().log10():.1f} dB")
        10.6 dB
        4.4 dB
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
        """Whether every hop has one receive antenna and one channel gain per slot."""
        return all(x.true.shape[2:] == (1, 1) and x.belief.pilots is None for x in self)

    @property
    def true(self) -> Tensor:
        """The true channel gains at the first antenna and symbol, [4 hops, runs, frames]."""
        return torch.stack([x.true[..., 0, 0] for x in self])

    @property
    def estimate(self) -> Tensor:
        """The receivers' estimates of `true`, [4 hops, runs, frames]."""
        return torch.stack([x.belief.gain[..., 0, 0] for x in self])

    @property
    def error_var(self) -> Tensor:
        """The error variance of `estimate`, [4 hops, runs, frames]."""
        return torch.stack([x.belief.error_var[..., 0, 0] for x in self])

    def by_name(self) -> "ChannelState":
        """Return this state. `draws.gains.by_name()` thus gives the named hops of any channel."""
        return self

    def of_runs(self, runs: slice | Tensor) -> "ChannelState":
        """Return the state of the `runs` that a slice or a tensor of indices selects."""
        return map_tensors(lambda x: x[runs], self)
