"""The whole chain: a source, its relays and a destination."""

import copy
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vfdtorch.channel import Channel, ChannelState, Impairments, Timetable
from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.state import Gains
from vfdtorch.channel.streams import EVALUATION, MAX_SEED, TRAINING, Streams, of_antenna
from vfdtorch.coding import FrameCode
from vfdtorch.core.checks import InputError, integer, number
from vfdtorch.core.describe import is_ours
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.core.summary import summary
from vfdtorch.core.tensors import check_output, power
from vfdtorch.core.trees import map_tensors
from vfdtorch.core.waiting import one_pass
from vfdtorch.destination import Decision, Lmmse, Reception
from vfdtorch.destination.reception import Relaying, fields_of
from vfdtorch.kernels.masks import energy
from vfdtorch.modem import Constellation
from vfdtorch.network.combinations import check_together, reads_relaying
from vfdtorch.network.draws import Draws, by_antenna
from vfdtorch.network.parts import KINDS, MAX_FRAMES, MAX_RUN_BITS, PARTS, checked_part
from vfdtorch.network.protocols import Protocol, Transmission
from vfdtorch.network.relaying import Arrival, Relayed, Relays, Watcher, hear
from vfdtorch.receiver import Detector, Estimator, InformedDetector, KnownGains, Receiver
from vfdtorch.relay import Always, Amplify, Direct, Relay, Truth
from vfdtorch.relay.receivers import WaveformOf


class Link(nn.Module):
    """The whole chain. Every part defaults to the paper's.

    Args:
        selector: Picks the symbols that a relay forwards.
        destination: Combines a frame's copies and decodes them.
        relay: Turns what a relay heard into what it could send.
        channel: The links' gains and fades.
        code: Of a frame.
        modulation: The constellation.
        frames: L, the frames in a run.
        impairments: The amplifier and the noise law of every node.
        detector: What relays and destination assume of the points and the noise.
        estimator: What they take the gains to be.
        protocol: Who sends when.

    Examples:
        >>> from vfdtorch.relay import SquareDeviation
        >>> link = Link(selector=SquareDeviation(epsilon=0.5), frames=4)
        >>> draws = link.draw(snr_db=12.0, runs=8, seed=0)
        >>> link(draws).info.shape
        torch.Size([8, 4, 512])
    """

    selector: nn.Module
    destination: nn.Module
    relay: Relay
    channel: Channel
    code: FrameCode
    modulation: Constellation
    impairments: Impairments
    detector: Detector
    estimator: Estimator
    protocol: Protocol
    frames: int

    def __init__(
        self,
        selector: nn.Module | None = None,
        destination: nn.Module | None = None,
        relay: Relay | None = None,
        channel: Channel | None = None,
        code: FrameCode | None = None,
        modulation: Constellation | None = None,
        frames: int = 20,
        impairments: Impairments | None = None,
        detector: Detector | None = None,
        estimator: Estimator | None = None,
        protocol: Protocol | None = None,
    ) -> None:
        super().__init__()
        if (
            isinstance(relay, Amplify)
            and destination is None
            and type(selector) in (Always, type(None))
        ):
            selector, destination = Always(), Lmmse()
        nodes = (selector, destination, relay, channel, code, modulation)
        parts = zip(KINDS, (*nodes, impairments, detector, estimator, protocol), strict=True)
        self._take(dict(parts) | {"frames": frames})

    def _take(self, parts: dict[str, Any]) -> None:
        for name, part in parts.items():
            if hasattr(self, name):
                delattr(self, name)
            setattr(self, name, part if name == "frames" else checked_part(name, part))
        most = min(MAX_FRAMES, MAX_RUN_BITS // self.code.coded_bits)
        self.frames = integer("frames", self.frames, 1, most)
        try:
            self.symbols = self.modulation.symbol_count(self.code.coded_bits)
        except ValueError as error:
            sized = "coded_bits" in inspect.signature(type(self.code)).parameters
            key = "code.coded_bits" if sized else "code.info_bits"
            raise InputError(f"{error}: change {key} or the modulation") from None
        if len(self.protocol.relay_of_each_frame(self.frames)) != self.frames:
            name = type(self.protocol).__name__
            raise InputError(f"the timetable of {name} must have a slot for each of the frames")
        check_together(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name, kind in KINDS.items():  # A link that an earlier release pickled has fewer parts.
            if not hasattr(self, name):
                setattr(self, name, kind.default())

    def __repr__(self) -> str:
        parts = [f"  {name}={summary(self.part(name))}," for name in KINDS]
        return "\n".join([f"{type(self).__name__}(", *parts, f"  frames={self.frames},", ")"])

    def with_parts(self, **changes: Any) -> "Link":
        """A link of the same class that shares all its other parts with this one."""
        if unknown := changes.keys() - PARTS:
            raise TypeError(f"a link has no part {unknown.pop()}. It has {', '.join(PARTS)}.")
        other = copy.copy(self)
        for name, held in vars(self).items():
            if name in vars(nn.Module()):  # Torch's own tables of children and hooks.
                vars(other)[name] = copy.copy(held)
        other._take(changes)
        return other

    def part(self, name: str) -> Any:
        """A part as it was given. A relay that has only `waveform` is held inside a Relay."""
        held = getattr(self, name)
        return held.part if isinstance(held, WaveformOf) else held

    @property
    def has_relay(self) -> bool:
        return not isinstance(self.selector, Direct)

    @property
    def timetable(self) -> Timetable:
        return self.protocol.timetable(self.frames)

    @property
    def rates(self) -> dict[str, float]:
        """Information bits per sample on the air, and the source's Eb/N0 over the SNR in dB.

        Pilots on the air cost samples and energy. Those of `channel.pilots` are free.
        """
        bits, groups = self.code.info_bits, self.channel.pilot_groups(self.symbols)
        slots = self.timetable.slots if self.has_relay else self.frames
        return {
            "spectral_efficiency": self.frames * bits / (slots * (self.symbols + 2 * groups)),
            "ebn0_over_snr_db": 10 * math.log10((self.symbols + groups) / bits),
        }

    # The draws. Evaluation and training take the same steps as `draw`.

    def draw(self, snr_db: float, runs: int, seed: int = 0, *, training: bool = False) -> Draws:
        """Bits, gains and noise for `runs` runs.

        Warning: these share their random numbers with the first block that `simulate` evaluates
        at the same seed and SNR, so a loop that trains on them trains on its test set. With
        `training=True` they come from streams that no evaluation meets, whatever the seed.
        """
        snr_db, runs = number("snr_db", snr_db, -300, 300), integer("runs", runs, 0, 10**9)
        seed = integer("seed", seed, 0, 2 * MAX_SEED + 1)
        streams = Streams(seed, snr_db, 0, TRAINING if training else EVALUATION)
        with seeded_globals(streams.generator("parts gains"), torch.device("cpu")):
            gains = self.draw_gains(streams, runs, snr_db)
        with seeded_globals(streams.generator("parts noise"), torch.device("cpu")):
            return self.draw_around(streams, gains)

    def mean_snr(self, snr_db: float) -> np.ndarray:
        """Linear, [4, 1, frames]."""
        means = self.channel.mean_snr(snr_db, self.frames)
        frames, relays = np.arange(self.frames), self.protocol.relay_of_each_frame(self.frames)
        if self.protocol.relays == 1:
            return means[..., relays]
        # The channel has the first relay at even frames, and the second at odd ones.
        return means[..., np.where(frames % 2 == relays, frames, np.abs(frames - 1))]

    def draw_gains(
        self,
        streams: Streams,
        runs: int,
        snr_db: float | np.ndarray,
        mean_snr: np.ndarray | None = None,
        tilt: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Gains | ChannelState:
        """With an SNR for each run, give `mean_snr` too. `tilt` may change the true gains."""
        mean_snr = self.mean_snr(float(snr_db)) if mean_snr is None else mean_snr
        true = self.fades(streams, runs) * np.sqrt(mean_snr)
        first = self.gains(streams, true if tilt is None else tilt(true), mean_snr)
        noise = ReceiverNoise(self.impairments, streams)
        state = self.channel.state(first, streams, mean_snr, self.symbols, noise)
        return self.protocol.state(state, streams, 10 ** (np.atleast_1d(snr_db) / 10), self.symbols)

    def fades(self, streams: Streams, runs: int) -> np.ndarray:
        """[4, runs, frames], of unit mean power."""
        return self.channel.fades(streams.generator("fades"), (4, runs, self.frames))

    def gains(self, streams: Streams, true: np.ndarray, mean_snr: np.ndarray) -> Gains:
        return self.channel.estimated(true, mean_snr, ReceiverNoise(self.impairments, streams))

    def draw_around(self, streams: Streams, gains: Gains | ChannelState) -> Draws:
        """Bits and noise for the runs that have these gains."""
        runs = len(gains.by_name().direct.true)

        def noise(node: str, slots: int, antennas: int) -> Tensor:
            shape, names = (
                (runs, slots, self.symbols),
                (of_antenna(node, i) for i in range(antennas)),
            )
            each = [self.impairments.draw_noise(streams, name, shape) for name in names]
            return each[0] if antennas == 1 else torch.stack(each, 2)

        return Draws(
            streams.bits((runs, self.frames, self.code.info_bits)),
            gains,
            noise("relay", self.frames, self.channel.relay_antennas),
            noise("destination", self.timetable.slots, self.channel.destination_antennas),
        )

    # One frame's way.

    def forward(self, draws: Draws) -> Decision:
        with one_pass(checked=self._can_go_wrong()):
            symbols = self.transmit(draws)
            relayed = self.run_relays(draws, symbols)
            return self.receive(draws, symbols, relayed.signal)

    def _can_go_wrong(self) -> bool:
        """Built-in parts without weights give no NaN, so a pass of them has nothing to check."""
        parts = [self, *map(self.part, KINDS)]
        return any(True for _ in self.parameters()) or not all(is_ours(type(x)) for x in parts)

    def transmit(self, draws: Draws) -> Tensor:
        """The source's symbols, [runs, frames, m], before its amplifier."""
        return self.modulation.modulate(self.code.encode(draws.bits), draws.relay_noise.dtype)

    def amplify(self, waveform: Tensor) -> Tensor:
        """What a node's amplifier puts on the air."""
        if self.impairments.amplifier is None:
            return waveform
        return self.impairments.amplify(waveform, self._points(waveform.device))

    def run_relays(self, draws: Draws, symbols: Tensor, watch: Watcher | None = None) -> Relayed:
        """In each slot a relay hears the source under what a relay sends, and picks symbols."""
        hops, timetable = self._hops(draws), self.timetable
        arrivals = Arrival(
            Truth(draws.bits, symbols),
            self.amplify(symbols),
            hops.to_relay,
            map_tensors(timetable.beside_source, hops.between_relays),
            by_antenna(draws.relay_noise),
        )
        parts = (
            self.selector,
            self.relay,
            self.code,
            self._receiver(symbols.device),
            self.protocol,
        )
        return Relays(*parts, self.amplify, self.impairments).run(timetable, arrivals, watch)

    def receive(self, draws: Draws, symbols: Tensor, relayed: Tensor) -> Decision:
        """The destination's answer, given the source's symbols and the relays' signal."""
        return self.decide(self.reception(draws, symbols, relayed))

    def reception(self, draws: Draws, symbols: Tensor, relayed: Tensor) -> Reception:
        hops, timetable, receiver = (
            self._hops(draws),
            self.timetable,
            self._receiver(symbols.device),
        )
        heard = hear(
            map_tensors(timetable.from_source, hops.direct),
            timetable.from_source(self.amplify(symbols)),
            map_tensors(timetable.from_relay, hops.from_relay),
            timetable.from_relay(relayed),
            by_antenna(draws.destination_noise),
        )
        if not self.has_relay:
            heard = heard._replace(silence=torch.ones_like(heard.noise_var))
        heard = receiver.estimate(heard)
        return Reception(
            self.code,
            self.modulation,
            self.has_relay,
            **fields_of(heard),
            heard=heard,
            receiver=receiver,
            timetable=timetable,
            relaying=self._relaying(draws, symbols, relayed)
            if reads_relaying(self.destination)
            else None,
        )

    def _relaying(self, draws: Draws, symbols: Tensor, relayed: Tensor) -> Relaying:
        """What the amplifying relays did, from the gains as they know them."""
        assert isinstance(self.relay, Amplify)
        hops, beside = self._hops(draws), self.timetable.beside_source
        sent = beside(torch.ones_like(relayed, dtype=torch.bool))
        leak = self.protocol.leak(Transmission(beside(relayed), sent))
        other, signal = map_tensors(beside, hops.between_relays), self.amplify(symbols)
        heard = hear(hops.to_relay, signal, other, leak, by_antenna(draws.relay_noise))
        at = self.protocol.listen(heard, sent[..., :1]).combined()
        noise_var = at.noise_var + at.other_var
        if self.impairments == Impairments():
            return Relaying(self.relay.factor(at), at.gain, at.other_gain, noise_var)
        # Each relay's gain and distortion, as it can measure them between its input and output.
        factor = (relayed * at.received.conj()).sum(-1, True) / energy(at.received)
        distortion = power(relayed - factor * at.received).mean(-1, True)
        thermal = self.impairments.noise_power
        noise_var = noise_var + thermal - 1 + distortion / power(factor).clamp(min=1e-30)
        points = self._points(relayed.device)
        linear = (
            (points.conj() * self.impairments.response(points)[0])
            .mean()
            .real.expand(len(factor), 1, 1)
        )
        return Relaying(factor, at.gain, at.other_gain, noise_var, thermal, linear)

    def decide(self, reception: Reception) -> Decision:
        out, batch = self.destination(reception), (len(reception.received), self.frames)
        info, silent = out if isinstance(out, Decision) else Decision(out)
        shapes = [torch.Size((*batch, size)) for size in (self.code.info_bits, self.symbols)]
        check_output(self.destination, info, shapes[0], "an LLR for each information bit")
        if silent is not None:
            check_output(self.destination, silent, shapes[1], "a mask of silent positions")
        return Decision(info, None if silent is None else silent.bool())

    def _hops(self, draws: Draws) -> ChannelState:
        hops = draws.gains.by_name()
        if not isinstance(self.estimator, KnownGains):
            return hops
        told = ChannelState(*(hop.revealed() for hop in hops))
        # What a single relay hears of itself is noise, and no gain.
        return told if self.protocol.relays > 1 else told._replace(between_relays=hops[-1])

    def _points(self, device: torch.device) -> Tensor:
        return self.modulation.points_as(torch.complex128, device)

    def _receiver(self, device: torch.device) -> Receiver:
        detector = self.detector
        if isinstance(detector, InformedDetector):
            detector = detector.informed(self.impairments, self._points(device))
        return Receiver(self.modulation, self.estimator, detector)
