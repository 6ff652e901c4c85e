"""The relays' share of a run, slot by slot."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vfdtorch.channel import Hop, Impairments, Timetable
from vfdtorch.channel.links import superpose
from vfdtorch.coding import FrameCode
from vfdtorch.core.describe import is_ours
from vfdtorch.core.tensors import check_output, check_waveform
from vfdtorch.core.trees import map_tensors
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.masks import count, energy, same_symbol
from vfdtorch.network.protocols import Protocol, Transmission
from vfdtorch.receiver import Heard, Receiver
from vfdtorch.relay import Amplify, Direct, Genie, Observation, Perfect, Relay, Truth

# Called once a slot with the observation, the selector's output and where x^ is right.
Watcher = Callable[[Observation, Tensor, Tensor], None]


class Relayed(NamedTuple):
    """What the relays did, [runs, frames, m]: their signal, and where it is not silent.

    `wrong`, [runs], counts the symbols sent that differ from the source's. It is -1 for a relay
    that sends no symbols, but a waveform of its own.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> relayed.signal.shape, relayed.wrong.shape
        (torch.Size([8, 2, 512]), torch.Size([8]))
    """

    signal: Tensor
    sent: Tensor
    wrong: Tensor


class Arrival(NamedTuple):
    """What meets the relay that listens to a frame. Frames are on the second axis."""

    truth: Truth
    signal: Tensor  # The source's, on the air.
    from_source: Hop
    from_other: Hop
    noise: Tensor


def hear(source: Hop, signal: Tensor, other: Hop, other_signal: Tensor, noise: Tensor) -> Heard:
    """Two signals, [..., m], through their hops to a node with this noise, [..., antennas, m]."""
    signals = (source.true, signal.unsqueeze(-2), other.true, other_signal.unsqueeze(-2))
    thermal = source.belief.error_var.new_ones(*noise.shape[:-2], 1, 1)
    return Heard(superpose(*signals, noise), source.belief, other.belief, thermal)


@dataclass(frozen=True)
class Relays:
    """The parts of a link that its relays use."""

    selector: nn.Module
    relay: Relay
    code: FrameCode
    receiver: Receiver
    protocol: Protocol
    amplify: Callable[[Tensor], Tensor]
    impairments: Impairments

    def run(self, timetable: Timetable, arrivals: Arrival, watch: Watcher | None) -> Relayed:
        """In order, since what one relay sends is the interference at the one that listens."""
        nothing = torch.zeros_like(arrivals.signal[:, 0])
        silence = Transmission(nothing, torch.zeros_like(nothing, dtype=torch.bool))
        soft = getattr(self.selector, "reads_decoder_llr", False)
        sent: list[Transmission] = []
        wrong = []
        for frame, slot in enumerate(timetable.source_slots):
            arrival = map_tensors(lambda x, frame=frame: x[:, frame], arrivals)
            beside = timetable.relayed_beside(frame)
            seen = self._listen(slot, arrival, silence if beside is None else sent[beside], soft)
            sent.append(self._forward(seen, arrival.truth, watch))
            wrong.append(_wrong(sent[-1], arrival.truth.symbols))
            soft = soft or seen.read_soft
        signal = torch.stack([x.waveform for x in sent], 1)
        mask = torch.stack([x.sent for x in sent], 1)
        return Relayed(signal, mask, torch.cat(wrong, 1).sum(1).clamp(min=-1))

    def _listen(self, slot: int, arrival: Arrival, other: Transmission, soft: bool) -> Observation:
        leak = self.protocol.leak(other)
        heard = hear(arrival.from_source, arrival.signal, arrival.from_other, leak, arrival.noise)
        share = count(other.sent).to(heard.noise_var.dtype) / other.sent.shape[-1]
        heard = self.protocol.listen(heard._replace(silence=1 - share[:, None]), other.sent)
        if type(self.selector) not in (Direct, Perfect):  # Those use nothing that they hear.
            heard = self.receiver.estimate(heard)
        told = other.sent if self.relay.told_positions else None
        parts = (self.relay, self.code, self.receiver.constellation)
        return Observation(*parts, *heard.combined(), share, told, soft, slot, heard, self.receiver)

    def _forward(self, seen: Observation, truth: Truth, watch: Watcher | None) -> Transmission:
        genie = self.selector if isinstance(self.selector, Genie) else None
        scores = self.selector(seen) if genie is None else genie(seen, truth)
        what = "a boolean mask or a floating-point score for each symbol"
        check_output(self.selector, scores, seen.received.shape, what)
        sent = scores if scores.dtype == torch.bool else scores >= 0
        if isinstance(self.selector, Direct):
            return Transmission(gated(seen.received, sent), sent, truth.symbols)
        waveform = symbols = None if genie is None else genie.offer(seen, truth)
        if waveform is None:
            waveform = self.relay.waveform(seen)
            symbols = seen.symbols if self.relay.decodes else None
            if not is_ours(type(self.relay)):
                waveform = check_waveform(self.relay, waveform, seen.received)
            if watch is not None:
                watch(seen, scores, same_symbol(seen.symbols, truth.symbols))
        if isinstance(self.relay, Amplify) and self.impairments.noise is not None:
            waveform = waveform * (energy(waveform) / waveform.shape[-1]).clamp(min=1).rsqrt()
        if self.impairments.has_memory:  # What is not sent must leave no echo.
            waveform = gated(waveform, sent)
        return Transmission(gated(self.amplify(waveform), sent), sent, symbols)


def _wrong(sending: Transmission, true: Tensor) -> Tensor:
    if sending.symbols is None or sending.symbols is true:
        known = sending.symbols is not None
        return torch.full_like(sending.sent[:, :1], 0 if known else -1, dtype=torch.int32)
    return _count_wrong(sending.sent, sending.symbols, true)


@elementwise("complex")
def gated(symbols: Tensor, gate: Tensor) -> Tensor:
    return symbols * gate


@elementwise("count")
def _count_wrong(sent: Tensor, offered: Tensor, true: Tensor) -> Tensor:
    return (sent > 0) & (offered.real.ne(true.real) | offered.imag.ne(true.imag))
