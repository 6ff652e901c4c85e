"""The L + 1 slot schedule: a source, two relays that take turns, and a destination."""

import copy
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vfdtorch.backend import elementwise
from vfdtorch.channel import Channel
from vfdtorch.channel.fading import complex_normal
from vfdtorch.channel.links import BETWEEN_RELAYS, DIRECT, FROM_RELAY, TO_RELAY, Gains, superpose
from vfdtorch.checks import InputError, SettingError, integer, number
from vfdtorch.coding import FrameCode, SerialCode
from vfdtorch.destination import Decision, ModifiedMap, Reception
from vfdtorch.destination.reception import from_relay, from_source
from vfdtorch.draws import EVALUATION, MAX_SEED, TRAINING, Draws, Streams
from vfdtorch.modem import Constellation
from vfdtorch.relay import Direct, Genie, Observation, PaperRelay, Relay, SquareDeviation, Truth
from vfdtorch.tensors import check_output, count, same_symbol

MAX_FRAMES = 1000
MAX_RUN_BITS = 1 << 24
PARTS = ("selector", "code", "modulation", "channel", "relay", "destination", "frames")
_KNOWN = ("gain", "noise_var", "inter_relay_gain", "inter_relay_error_var")

# Called once a slot with the observation, the selector's output and where x^ is right.
Watcher = Callable[[Observation, Tensor, Tensor], None]


class Relayed(NamedTuple):
    """What the relays did, [runs, frames, m]: their signal, and where it is not silent.

    `wrong`, [runs], counts the symbols sent that differ from the source's.
    """

    signal: Tensor
    sent: Tensor
    wrong: Tensor


class Link(nn.Module):
    """The whole chain. Every part defaults to the paper's.

    >>> link = Link(selector=SquareDeviation(epsilon=0.5), frames=4)
    >>> draws = link.draw(snr_db=12.0, runs=8, seed=0)
    >>> link(draws).info.shape
    torch.Size([8, 4, 512])
    """

    def __init__(
        self,
        selector: nn.Module | None = None,
        destination: nn.Module | None = None,
        relay: Relay | None = None,
        channel: Channel | None = None,
        code: FrameCode | None = None,
        modulation: Constellation | None = None,
        frames: int = 20,
    ) -> None:
        super().__init__()
        self.selector = SquareDeviation() if selector is None else selector
        self.destination = ModifiedMap() if destination is None else destination
        self.relay = PaperRelay() if relay is None else relay
        self.channel = Channel() if channel is None else channel
        self.code = SerialCode() if code is None else code
        self.modulation = Constellation() if modulation is None else modulation
        self.frames = frames
        self._check_parts()

    def _check_parts(self) -> None:
        kinds = {"selector": nn.Module, "destination": nn.Module, "relay": Relay}
        kinds |= {"channel": Channel, "code": FrameCode, "modulation": Constellation}  # type: ignore[dict-item]
        for key, kind in kinds.items():
            if not isinstance(getattr(self, key), kind):
                raise SettingError(key, getattr(self, key), f"must be a {kind.__name__} object.")
        most = min(MAX_FRAMES, MAX_RUN_BITS // self.code.coded_bits)
        self.frames = integer("frames", self.frames, 1, most)
        try:
            self.symbols = self.modulation.symbol_count(self.code.coded_bits)
        except ValueError as error:
            raise InputError(f"{error}: change code.info_bits or the modulation") from None

    def with_parts(self, **changes: Any) -> "Link":
        """A link of the same class that shares all its other parts with this one."""
        if unknown := changes.keys() - PARTS:
            raise TypeError(f"a link has no part {unknown.pop()}. It has {', '.join(PARTS)}.")
        if absent := [name for name, part in changes.items() if part is None]:
            defaults = Link()
            changes |= {name: getattr(defaults, name) for name in absent}
        other = copy.copy(self)
        for name, held in vars(self).items():
            if name in vars(nn.Module()):  # Torch's own tables of children and hooks.
                vars(other)[name] = copy.copy(held)
        for name, part in changes.items():
            delattr(other, name)
            setattr(other, name, part)
        other._check_parts()
        return other

    def draw(self, snr_db: float, runs: int, seed: int = 0, *, training: bool = False) -> Draws:
        """Bits, gains and noise for `runs` runs.

        Warning: these share their random numbers with the first block that `simulate` evaluates
        at the same seed and SNR, so a loop that trains on them trains on its test set. With
        `training=True` they come from streams that no evaluation meets, whatever the seed.
        """
        snr_db, runs = number("snr_db", snr_db, -300, 300), integer("runs", runs, 0, 10**9)
        seed = integer("seed", seed, 0, 2 * MAX_SEED + 1)
        streams = Streams(seed, snr_db, 0, TRAINING if training else EVALUATION)
        mean_snr = self.channel.mean_snr(snr_db, self.frames)
        true = self.fades(streams, runs) * np.sqrt(mean_snr)
        return self.draw_around(streams, self.gains(streams, true, mean_snr))

    def fades(self, streams: Streams, runs: int) -> np.ndarray:
        """[4, runs, frames], of unit mean power."""
        return self.channel.fading.draw(streams.generator("fades"), (4, runs, self.frames))

    def gains(self, streams: Streams, true: np.ndarray, mean_snr: np.ndarray) -> Gains:
        return self.channel.gains(
            true, mean_snr, complex_normal(streams.generator("pilots"), true.shape)
        )

    def draw_around(self, streams: Streams, gains: Gains) -> Draws:
        """Bits and noise for the runs that have these gains."""
        runs = gains.true.shape[1]
        return Draws(
            streams.bits((runs, self.frames, self.code.info_bits)),
            gains,
            streams.noise("relay", (runs, self.frames, self.symbols)),
            streams.noise("destination", (runs, self.frames + 1, self.symbols)),
        )

    def forward(self, draws: Draws) -> Decision:
        symbols = self.transmit(draws)
        return self.receive(draws, symbols, self.run_relays(draws, symbols).signal)

    def transmit(self, draws: Draws) -> Tensor:
        """The source's symbols, [runs, frames, m]."""
        return self.modulation.modulate(self.code.encode(draws.bits), draws.relay_noise.dtype)

    def run_relays(self, draws: Draws, symbols: Tensor, watch: Watcher | None = None) -> Relayed:
        """Slot by slot, since what one relay sends is the interference at the other."""
        # The relay that hears frame l does so under the other relay's copy of frame l - 1.
        true, estimate, error = (x.unsqueeze(-1) for x in draws.gains)
        between = [from_relay(x[BETWEEN_RELAYS])[:, :-1] for x in (true, estimate, error)]
        hidden = (true[TO_RELAY], between[0], draws.relay_noise, draws.bits, symbols)
        # Copies, since a view would let a selector reach the gains of every link.
        known = (estimate[TO_RELAY].clone(), 1 + error[TO_RELAY], *between[1:])
        signal = torch.zeros_like(symbols[:, 0])
        sent = torch.zeros_like(signal, dtype=torch.bool)
        share = torch.zeros_like(error[0, :, 0])
        signals, masks, wrong = [], [], [share.int()]
        for slot, (facts, knowledge) in enumerate(zip(_slots(hidden), _slots(known), strict=True)):
            (gain, other_gain, noise), truth = facts[:3], Truth(*facts[3:])
            seen = Observation(
                self.relay,
                self.code,
                self.modulation,
                superpose(gain, truth.symbols, other_gain, signal, noise),
                **dict(zip(_KNOWN, knowledge, strict=True)),
                other_share=share,
                other_sent=sent if self.relay.told_positions else None,
                soft=getattr(self.selector, "reads_decoder_llr", True),
                slot=slot,
            )
            scores, offered = self._select(seen, truth)
            sent = scores if scores.dtype == torch.bool else scores >= 0
            share = count(sent).to(share.dtype) / self.symbols
            if offered is None:
                wrong.append(_count_wrong(sent, seen.symbols, truth.symbols))
                offered = self.relay.waveform(seen)
                if watch is not None:
                    watch(seen, scores, same_symbol(seen.symbols, truth.symbols))
            elif self.has_relay and offered is not truth.symbols:
                wrong.append(_count_wrong(sent, offered, truth.symbols))
            signal = gated(offered, sent)
            signals.append(signal)
            masks.append(sent)
        return Relayed(torch.stack(signals, 1), torch.stack(masks, 1), torch.cat(wrong, 1).sum(1))

    def _select(self, seen: Observation, truth: Truth) -> tuple[Tensor, Tensor | None]:
        """The selector's output, and the symbols on offer if they need no decoding."""
        if isinstance(self.selector, Genie):
            scores, offered = self.selector(seen, truth), self.selector.offer(seen, truth)
        else:
            scores = self.selector(seen)
            offered = None if self.has_relay else seen.received
        what = "a boolean mask or a floating-point score for each symbol"
        return check_output(self.selector, scores, seen.received.shape, what), offered

    @property
    def has_relay(self) -> bool:
        return not isinstance(self.selector, Direct)

    def receive(self, draws: Draws, symbols: Tensor, relayed: Tensor) -> Decision:
        """The destination's answer, given what the source and the relays sent."""
        return self.decide(self.reception(draws, symbols, relayed))

    def reception(self, draws: Draws, symbols: Tensor, relayed: Tensor) -> Reception:
        gain, estimate, error = (from_source(x[DIRECT].unsqueeze(-1)) for x in draws.gains)
        relay_gain, relay_estimate, relay_error = (
            from_relay(x[FROM_RELAY].unsqueeze(-1)) for x in draws.gains
        )
        noise = draws.destination_noise
        heard = superpose(gain, from_source(symbols), relay_gain, from_relay(relayed), noise)
        known = (estimate, relay_estimate, 1 + error, relay_error)
        return Reception(self.code, self.modulation, self.has_relay, heard, *known)

    def decide(self, reception: Reception) -> Decision:
        out, batch = self.destination(reception), (len(reception.received), self.frames)
        info, silent = out if isinstance(out, Decision) else Decision(out)
        shapes = [torch.Size((*batch, size)) for size in (self.code.info_bits, self.symbols)]
        check_output(self.destination, info, shapes[0], "an LLR for each information bit")
        if silent is not None:
            check_output(self.destination, silent, shapes[1], "a mask of silent positions")
        return Decision(info, None if silent is None else silent.bool())


@elementwise("complex")
def gated(symbols: Tensor, gate: Tensor) -> Tensor:
    return symbols * gate


@elementwise("count")
def _count_wrong(sent: Tensor, offered: Tensor, true: Tensor) -> Tensor:
    return (sent > 0) & (offered.real.ne(true.real) | offered.imag.ne(true.imag))


def _slots(tensors: Iterable[Tensor]) -> Iterator[Any]:
    return zip(*(x.unbind(1) for x in tensors), strict=True)
