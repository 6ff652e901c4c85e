"""Run the relays, slot by slot."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.channel import Hop
from vfdtorch.core.identity import is_ours
from vfdtorch.core.part import Need, Trait, needs, provides
from vfdtorch.core.tensors import check_output, check_waveform
from vfdtorch.core.trees import map_tensors
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.masks import count, energy, same_symbol
from vfdtorch.network.nodes import Nodes, gated, hear
from vfdtorch.network.protocols import Transmission
from vfdtorch.receiver import Receiver
from vfdtorch.receiver.chain import NO_PRIORS
from vfdtorch.relay import Observation, Truth

# Called for each frame with the observation, the selector's output and a mask of correct symbols.
Watcher = Callable[[Observation, Tensor, Tensor], None]


class Relayed(NamedTuple):
    """The signal that the relays sent for each frame, as `Link.run_relays` returns it.

    Attributes:
        signal: The complex transmitted signal, [runs, frames, m]. It has the unit power to which
            `power.relay_db` refers, because the channel gains include the relay power.
        sent: The boolean mask of the forwarded positions, [runs, frames, m].
        wrong: The number of forwarded symbols whose bits differ from the source's, [runs]. It is -1
            for a relay that sends a signal of its own in place of symbols, such as `Amplify`.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(frames=4)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> symbols = link.transmit(draws)
        >>> relayed = link.run_relays(draws, symbols)
        >>> bool((relayed.signal[~relayed.sent] == 0).all())  # The relay is silent elsewhere.
        True
        >>> differs = relayed.sent & (relayed.signal != symbols)
        >>> int(differs.sum()) == int(relayed.wrong.sum()) > 0
        True
    """

    signal: Tensor
    sent: Tensor
    wrong: Tensor


class Arrival(NamedTuple):
    """The inputs of the relay that receives each frame. Frames are on the second axis."""

    truth: Truth
    signal: Tensor  # The source's, on the air.
    from_source: Hop
    from_other: Hop
    noise: Tensor


class Relays:
    """The relays of a batch of runs, with the memory of each one's detector."""

    def __init__(self, nodes: Nodes, watch: Watcher | None) -> None:
        self.nodes, self.link, self.watch = nodes, nodes.link, watch
        self.receiver = nodes.at_relays()
        self.listens = self.link.relays_listen
        count = self.link.protocol.relays
        self.memories = map_tensors(lambda x: torch.stack([x] * count, 1), self.receiver.memory)

    def run(self, arrivals: Arrival) -> Relayed:
        """Process the frames in order, since each forwarded frame interferes with a later one."""
        timetable, nothing = self.link.timetable, torch.zeros_like(arrivals.signal[:, 0])
        silence = Transmission(nothing, torch.zeros_like(nothing, dtype=torch.bool))
        learns = self.listens and self.receiver.learns
        soft = learns or needs(self.link.selector, Need.DECODER_LLR)
        sent: list[Transmission] = []
        wrong = []
        for frame, slot in enumerate(timetable.source_slots):
            arrival = map_tensors(lambda x, frame=frame: x[:, frame], arrivals)
            beside = timetable.relayed_beside(frame)
            other = silence if beside is None else sent[beside]
            if beside is not None and self.listens:
                leaking = self.nodes.leaking(other.waveform, "between_relays", beside)
                other = other._replace(waveform=leaking)
            seen = self._listen(frame, slot, arrival, other, soft)
            sent.append(self._forward(seen, arrival.truth, frame))
            wrong.append(_wrong(sent[-1], arrival.truth.on_relay_points))
            if beside is not None:  # These symbols are no longer needed, so free their memory.
                sent[beside] = sent[beside]._replace(symbols=None)
            soft = soft or seen.read_soft
            if learns:
                self._remember(seen, frame)
        signal = torch.stack([x.waveform for x in sent], 1)
        mask = torch.stack([x.sent for x in sent], 1)
        return Relayed(signal, mask, torch.cat(wrong, 1).sum(1).clamp(min=-1))

    def _receiver_of(self, frame: int) -> Receiver:
        """The receiver of the relay that receives this frame, which may differ between runs."""
        if self.memories is None or (scene := self.receiver.scene) is None:
            return self.receiver
        memory = map_tensors(lambda x: x[self._listener(frame)], self.memories)
        scene = scene._replace(sender=scene.sender[:, frame, None])
        return replace(self.receiver, scene=scene, memory=memory)

    def _remember(self, seen: Observation, frame: int) -> None:
        listener = self._listener(frame)
        self.memories = map_tensors(
            lambda old, new: old.index_put(listener, new.to(old)), self.memories, seen.memory()
        )

    def _listener(self, frame: int) -> tuple[Tensor, Tensor]:
        relay = self.nodes.relay[:, frame]
        return torch.arange(len(relay), device=relay.device), relay

    def _listen(
        self, frame: int, slot: int, arrival: Arrival, other: Transmission, soft: bool
    ) -> Observation:
        link, receiver = self.link, self._receiver_of(frame)
        leak = link.protocol.leak(other)
        heard = hear(arrival.from_source, arrival.signal, arrival.from_other, leak, arrival.noise)
        share = count(other.sent).to(heard.noise_var.dtype) / other.sent.shape[-1]
        heard = link.protocol.listen(heard._replace(silence=1 - share[:, None]), other.sent)
        estimated = receiver.estimate(heard) if self.listens else heard
        if self.listens and receiver.learns:
            for _ in range(receiver.detector.blind_steps(frame // link.protocol.relays)):
                receiver = receiver.taught(estimated, 1 - share, NO_PRIORS)
        return Observation(
            relay=link.relay,
            code=link.code,
            constellation=link.modulation,
            other_share=share,
            other_sent=other.sent if link.relay.told_positions else None,
            soft=soft,
            slot=slot,
            heard=estimated,
            receiver=receiver,
            from_pilots=heard,
        )

    def _forward(self, seen: Observation, truth: Truth, frame: int) -> Transmission:
        selector, relay = self.link.selector, self.link.relay
        genie = needs(selector, Need.TRUE_BITS)
        scores = selector(seen, truth) if genie else selector(seen)
        what = "a boolean mask or a floating-point score for each symbol"
        check_output(selector, scores, seen.received.shape, what)
        sent = scores if scores.dtype == torch.bool else scores >= 0
        if not self.link.has_relay:
            return Transmission(gated(seen.received, sent), sent, truth.on_relay_points)
        offer = getattr(selector, "offer", None) if genie else None
        waveform = symbols = None if offer is None else offer(seen, truth)
        if waveform is None:
            waveform = relay.waveform(seen)
            symbols = seen.relay_symbols if relay.decodes else None
            if not is_ours(type(relay)):
                waveform = check_waveform(relay, waveform, seen.received)
            if self.watch is not None:
                self.watch(seen, scores, same_symbol(seen.symbols, truth.symbols))
        if provides(relay, Trait.LINEAR) and self.link.impairments.noise is not None:
            waveform = waveform * (energy(waveform) / waveform.shape[-1]).clamp(min=1).rsqrt()
        return Transmission(self.nodes.relays.send(waveform, sent, frame), sent, symbols)


def _wrong(sending: Transmission, true: Tensor) -> Tensor:
    if sending.symbols is None or sending.symbols is true:
        known = sending.symbols is not None
        return torch.full_like(sending.sent[:, :1], 0 if known else -1, dtype=torch.int32)
    return _count_wrong(sending.sent, sending.symbols, true)


@elementwise("count")
def _count_wrong(sent: Tensor, offered: Tensor, true: Tensor) -> Tensor:
    return (sent > 0) & (offered.real.ne(true.real) | offered.imag.ne(true.imag))
