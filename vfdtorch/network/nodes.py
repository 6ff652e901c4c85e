"""The transmitters and the receivers of the nodes in a batch of runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Any

import torch
from torch import Tensor

from vfdtorch.channel import ChannelState, Hop, Timetable
from vfdtorch.channel.front_end import FrontEnd, of_each_frame
from vfdtorch.channel.links import superpose
from vfdtorch.channel.state import NodeDraws
from vfdtorch.core.backend import is_transformed, needs_gradient
from vfdtorch.core.part import Need, needs, overrides
from vfdtorch.core.trees import map_tensors
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.receiver import Detector, Estimator, Heard, Receiver, Scene


@dataclass(frozen=True)
class Transmitter:
    """The source, or the relay that has each frame. Its power is a part of its hops' gains.

    Attributes:
        front_end: Its `drawn` is [runs, nodes, settings], where amplifiers differ.
        node: Which of those nodes sends each frame, [runs, frames].
        amplify: Replaces the front end, for a subclass of `Link` that has its own.
    """

    front_end: FrontEnd
    node: Tensor | None = None
    amplify: Callable[[Tensor], Tensor] | None = None

    def send(self, symbols: Tensor, sent: Tensor | None = None, frame: int | None = None) -> Tensor:
        """The amplifier's output for symbols [runs, frames, m], or [runs, m] of one `frame`.

        The mask `sent` marks the symbols that are transmitted.
        """
        hardware, waveform, _, drawn, _ = self.front_end
        if drawn is not None and self.node is not None:
            drawn = of_each_frame(drawn, self.node)
            drawn = drawn if frame is None or drawn is None else drawn[:, frame]
        amplify = self.amplify or self.front_end._replace(drawn=drawn)
        if sent is None:
            return amplify(symbols)
        if waveform.mixes_symbols:  # Distortion then falls on the silent positions too.
            return amplify(gated(symbols, sent))
        if hardware.has_memory:  # Unsent symbols must not enter the amplifier's memory.
            symbols = gated(symbols, sent)
        return gated(amplify(symbols), sent)


@dataclass(frozen=True)
class Nodes:
    """The source, the relays and the destination of `link`, in the runs that have these `hops`."""

    link: Any
    hops: ChannelState
    amplify: Callable[[Tensor], Tensor] | None = None

    @cached_property
    def relay(self) -> Tensor:
        """Which relay, counted from 0, receives and forwards each frame: [runs, frames]."""
        like = self.hops.direct.true
        return (self.hops.nodes or NodeDraws()).relay_by_frame(self.link, len(like), like.device)

    def leaking(self, signal: Tensor, hop: str, frame: int | None = None) -> Tensor:
        """The signal with the inter-carrier interference that the hop's oscillators cause.

        Their common phase error is left out, because the hop's channel gain includes it.
        """
        if self.hops.nodes is None or self.hops.nodes.rotations is None:
            return signal
        rotation = getattr(self.hops.nodes.rotations, hop)
        return self.link.waveform.rotated(signal, rotation if frame is None else rotation[:, frame])

    @cached_property
    def source(self) -> Transmitter:
        front_end = self._front_end(self.link.modulation, slice(1))
        return Transmitter(front_end, amplify=self.amplify)

    @cached_property
    def relays(self) -> Transmitter:
        front_end = self._front_end(self.link.at_relays("modulation"), slice(1, None))
        return Transmitter(front_end, self.relay, self.amplify)

    def _front_end(self, constellation: Any, nodes: slice) -> FrontEnd:
        drawn = None if self.hops.nodes is None else self.hops.nodes.amplifiers
        points = constellation.points_as(torch.complex128, self.hops.direct.true.device)
        own = None if drawn is None else drawn[:, nodes]
        return FrontEnd(self.link.impairments, self.link.waveform, points, own, self.link.symbols)

    def at_relays(self) -> Receiver:
        """The receiver of any relay when a run starts. Its scene has a slot for each frame."""
        estimator, detector = map(self.link.at_relays, ("estimator", "detector"))
        return self._started(estimator, detector, self.link.timetable.beside_source, at_once=1)

    def at_destination(self) -> Receiver:
        return self._started(
            self.link.estimator, self.link.detector, self.link.timetable.from_relay
        )

    def _started(
        self,
        estimator: Estimator,
        detector: Any,
        by_slot: Callable[[Tensor], Tensor],
        at_once: int | None = None,
    ) -> Receiver:
        """A receiver with a fresh memory, for `at_once` slots at a time, or all if None."""
        link, scene, memory = self.link, None, None
        if needs(detector, Need.TRUE_HARDWARE):
            detector = detector.informed_of(self.source.front_end, self.relays.front_end)
        if overrides(detector, Detector, "start"):
            source, relay = (x.front_end.points for x in (self.source, self.relays))
            points = torch.stack([source, *[relay] * link.protocol.relays])
            sender = by_slot(self.relay) + 1
            scene = Scene(link.waveform, points.to(self.hops.direct.true), sender, link.symbols)
            memory = detector.start(len(sender), scene._replace(sender=sender[:, :at_once]))
        return Receiver(link.modulation, estimator, detector, link.relay_modulation, scene, memory)


def as_known(hops: ChannelState, link: Any) -> ChannelState:
    """The hops, with the true gains in place of the estimates for a genie-aided receiver."""
    at_destination = needs(link.estimator, Need.TRUE_GAINS)
    at_relays = needs(link.at_relays("estimator"), Need.TRUE_GAINS)
    # A single relay's residual self-interference is noise, so no genie reveals it as a gain.
    told = (at_destination, at_relays, at_destination, at_relays and link.protocol.relays > 1)
    known = (hop.revealed() if is_told else hop for hop, is_told in zip(hops, told, strict=True))
    return ChannelState(*known).with_nodes(hops.nodes)


def hear(source: Hop, signal: Tensor, other: Hop, other_signal: Tensor, noise: Tensor) -> Heard:
    """Two signals, [..., m], through their hops to a node with this noise, [..., antennas, m]."""
    signals = (source.true, signal.unsqueeze(-2), other.true, other_signal.unsqueeze(-2))
    return _heard(superpose(*signals, noise), source, other)


def hear_all_slots(
    timetable: Timetable,
    direct: Hop,
    signal: Tensor,
    relayed: Hop,
    forwarded: Tensor,
    noise: Tensor,
) -> Heard:
    """`hear` for the destination. Hops and signals are indexed by frame, and the noise by slot."""
    source = map_tensors(timetable.from_source, direct)
    other = map_tensors(timetable.from_relay, relayed)
    inputs = (source.true, signal, other.true, forwarded, noise)
    if len(timetable.stretches) > 3 or needs_gradient(*inputs) or is_transformed():
        by_slot = (timetable.from_source(signal), timetable.from_relay(forwarded))
        return hear(source, by_slot[0], other, by_slot[1], noise)
    # With few stretches of slots, slicing the signals in place avoids a zero-padded copy.
    samples = torch.empty_like(
        noise,
        dtype=reduce(torch.promote_types, (x.dtype for x in inputs)),
        memory_format=torch.contiguous_format,
    )
    silence = signal.new_zeros(signal.shape[-1])
    gains = [x.true.expand(*noise.shape[:3], -1) for x in (source, other)]
    for (slots, *frames), antenna in product(timetable.stretches, range(noise.shape[2])):
        own, others = (
            silence if at is None else x[:, at]
            for x, at in zip((signal, forwarded), frames, strict=True)
        )
        gain, other_gain, added, out = (x[:, slots, antenna] for x in (*gains, noise, samples))
        superpose(gain, own, other_gain, others, added, out=out)
    return _heard(samples, source, other)


def _heard(samples: Tensor, source: Hop, other: Hop) -> Heard:
    thermal = source.belief.error_var.new_ones(*samples.shape[:-2], 1, 1)
    return Heard(samples, source.belief, other.belief, thermal)


@elementwise("complex")
def gated(symbols: Tensor, gate: Tensor) -> Tensor:
    return symbols * gate
