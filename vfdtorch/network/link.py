"""The whole chain: a source, its relays and a destination."""

import copy
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vfdtorch._released.gains import Gains
from vfdtorch.channel import Channel, ChannelState, Impairments, Power, Timetable, Waveform
from vfdtorch.channel.front_end import FrontEnd
from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.streams import EVALUATION, MAX_SEED, TRAINING, Streams, of_antenna
from vfdtorch.coding import FrameCode
from vfdtorch.core.checks import InputError, integer, number
from vfdtorch.core.identity import is_ours
from vfdtorch.core.part import Need, Trait, needs, overrides, provides
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.core.summary import summary
from vfdtorch.core.tensors import check_output
from vfdtorch.core.trees import map_tensors
from vfdtorch.core.waiting import one_pass
from vfdtorch.destination import Decision, Reception
from vfdtorch.modem import Constellation
from vfdtorch.network.advice import check_together
from vfdtorch.network.draws import Draws, by_antenna
from vfdtorch.network.hops import draw_hops
from vfdtorch.network.linear import relaying_of
from vfdtorch.network.nodes import Nodes, as_known, hear_all_slots
from vfdtorch.network.parts import (
    KINDS,
    MAX_FRAMES,
    MAX_RUN_BITS,
    PARTS,
    checked_part,
    waveform_for,
    with_companions,
)
from vfdtorch.network.protocols import Protocol
from vfdtorch.network.relaying import Arrival, Relayed, Relays, Watcher
from vfdtorch.receiver import Detector, Estimator
from vfdtorch.relay import Relay, Truth
from vfdtorch.relay.receivers import WaveformOf

# A link's attributes that follow from its parts.
DERIVED = ("symbols", "_waveform_is_given")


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
        power: The source's and the relays' transmit power.
        waveform: How symbols become time samples. None is one carrier, or OFDM if a part needs it.
        relay_modulation: The points on which a decoding relay sends. None takes the source's.
        relay_detector: The relays' own detector. `detector` then serves the destination alone.
        relay_estimator: The relays' own estimator, in the same way.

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
    power: Power
    waveform: Waveform
    relay_modulation: Constellation | None
    relay_detector: Detector | None
    relay_estimator: Estimator | None
    frames: int
    _waveform_is_given = False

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
        power: Power | None = None,
        waveform: Waveform | None = None,
        relay_modulation: Constellation | None = None,
        relay_detector: Detector | None = None,
        relay_estimator: Estimator | None = None,
    ) -> None:
        given = locals()
        super().__init__()
        self._take(with_companions({name: given[name] for name in PARTS}))

    def _take(self, parts: dict[str, Any]) -> None:
        for name, part in parts.items():
            if hasattr(self, name):
                delattr(self, name)
            setattr(self, name, part if name == "frames" else checked_part(name, part))
        if "waveform" in parts:
            self._waveform_is_given = parts["waveform"] is not None
        if not self._waveform_is_given:
            self.waveform = waveform_for(map(self.part, KINDS))
        most = min(MAX_FRAMES, MAX_RUN_BITS // self.code.coded_bits)
        self.frames = integer("frames", self.frames, 1, most)
        try:
            self.symbols = self.modulation.symbol_count(self.code.coded_bits)
        except ValueError as error:
            taken = inspect.signature(type(self.code)).parameters
            sizes = {"coded_bits": "code.coded_bits", "matrix": "code.punctured"}
            key = next((x for name, x in sizes.items() if name in taken), "code.info_bits")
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
        parts = [f"  {name}={summary(self.part(name))}," for name in self._present()]
        return "\n".join([f"{type(self).__name__}(", *parts, f"  frames={self.frames},", ")"])

    def _present(self) -> list[str]:
        return [name for name in KINDS if getattr(self, name) is not None]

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

    def at_relays(self, name: str) -> Any:
        """The "modulation", "detector" or "estimator" that the relays use."""
        own = getattr(self, f"relay_{name}")
        return getattr(self, name) if own is None else own

    @property
    def has_relay(self) -> bool:
        return not provides(self.selector, Trait.NO_RELAY)

    @property
    def relays_listen(self) -> bool:
        """Whether what the relays hear can change what they send."""
        return not provides(self.selector, Trait.IGNORES_SAMPLES)

    @property
    def has_pilots(self) -> bool:
        return self.channel.has_pilots or self.waveform.has_pilots

    @property
    def estimates_gains(self) -> bool:
        """Whether any receiver works with estimated gains."""
        estimators = (self.estimator, self.at_relays("estimator"))
        return self.has_pilots and not all(needs(x, Need.TRUE_GAINS) for x in estimators)

    @property
    def timetable(self) -> Timetable:
        return self.protocol.timetable(self.frames)

    @property
    def rates(self) -> dict[str, float]:
        """Information bits per sample on the air, and the source's Eb/N0 over the SNR in dB."""
        bits, cost = self.code.info_bits, self.waveform.cost(self)
        slots = self.timetable.slots if self.has_relay else self.frames
        return {
            "spectral_efficiency": self.frames * bits / (slots * cost.samples),
            "ebn0_over_snr_db": 10 * math.log10(cost.energy / bits) + self.power.source_db,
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
        """Linear, [4, 1, frames], with the transmitters' power."""
        means = self.channel.mean_snr(snr_db, self.frames) * self.power.by_hop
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
    ) -> ChannelState:
        """With an SNR for each run, give `mean_snr` too. `tilt` may change the true gains."""
        mean_snr = self.mean_snr(float(snr_db)) if mean_snr is None else mean_snr
        return draw_hops(self, streams, runs, snr_db, mean_snr, tilt)

    def fades(self, streams: Streams, runs: int) -> np.ndarray:
        """[4, runs, frames], of unit mean power."""
        return self.channel.fades(streams.generator("fades"), (4, runs, self.frames))

    def gains(self, streams: Streams, true: np.ndarray, mean_snr: np.ndarray) -> Gains:
        return self.channel.estimated(true, mean_snr, ReceiverNoise(self.impairments, streams))

    def draw_around(self, streams: Streams, gains: ChannelState) -> Draws:
        """Bits and noise for the runs that have these gains."""
        runs = len(gains.by_name().direct.true)

        def noise(node: str, slots: int, antennas: int) -> Tensor:
            shape, draw = (runs, slots, self.symbols), ReceiverNoise(self.impairments, streams)
            each = [self.waveform.noise(draw, of_antenna(node, i), shape) for i in range(antennas)]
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
        parts = [self, *map(self.part, self._present())]
        return any(True for _ in self.parameters()) or not all(is_ours(type(x)) for x in parts)

    def transmit(self, draws: Draws) -> Tensor:
        """The source's symbols, [runs, frames, m], before its amplifier."""
        return self.modulation.modulate(self.code.encode(draws.bits), draws.relay_noise.dtype)

    def amplify(self, waveform: Tensor) -> Tensor:
        """What an amplifier puts on the air. Of a range of settings, it has the middle."""
        points = self.modulation.points_as(torch.complex128, waveform.device)
        return FrontEnd(self.impairments, self.waveform, points)(waveform)

    def nodes(self, draws: Draws) -> Nodes:
        """The source, the relays and the destination, with the hardware that they drew."""
        own = self.amplify if overrides(self, Link, "amplify") else None
        return Nodes(self, as_known(draws.gains.by_name(), self), own)

    def run_relays(
        self,
        draws: Draws,
        symbols: Tensor,
        watch: Watcher | None = None,
        *,
        on_air: Tensor | None = None,
    ) -> Relayed:
        """In each slot a relay hears the source under what a relay sends, and picks symbols.

        `on_air` is the source's signal behind its amplifier, if that has been computed already.
        """
        nodes, truth = self.nodes(draws), Truth(draws.bits, symbols)
        if self.relay_modulation is not None:
            remapped = self.relay_modulation.modulate(self.code.encode(draws.bits), symbols.dtype)
            truth = truth._replace(relay_symbols=remapped)
        arrivals = Arrival(
            truth=truth,
            signal=nodes.leaking(
                nodes.source.send(symbols) if on_air is None else on_air, "to_relay"
            ),
            from_source=nodes.hops.to_relay,
            from_other=map_tensors(self.timetable.beside_source, nodes.hops.between_relays),
            noise=by_antenna(draws.relay_noise),
        )
        return Relays(nodes, watch).run(arrivals)

    def receive(self, draws: Draws, symbols: Tensor, relayed: Tensor) -> Decision:
        """The destination's answer, given the source's symbols and the relays' signal."""
        return self.decide(self.reception(draws, symbols, relayed))

    def reception(
        self, draws: Draws, symbols: Tensor, relayed: Tensor, *, on_air: Tensor | None = None
    ) -> Reception:
        """What the destination observes, with its estimator's gains."""
        nodes, timetable = self.nodes(draws), self.timetable
        signal = nodes.source.send(symbols) if on_air is None else on_air
        receiver, relaying = nodes.at_destination(), None
        heard = hear_all_slots(
            timetable,
            nodes.hops.direct,
            nodes.leaking(signal, "direct"),
            nodes.hops.from_relay,
            nodes.leaking(relayed, "from_relay"),
            by_antenna(draws.destination_noise),
        )
        if not self.has_relay:
            heard = heard._replace(silence=torch.ones_like(heard.noise_var))
        if needs(self.destination, Need.RELAY_GAINS):
            relaying = relaying_of(nodes, signal, relayed, by_antenna(draws.relay_noise))
        return Reception(
            code=self.code,
            constellation=self.modulation,
            has_relay=self.has_relay,
            heard=receiver.estimate(heard),
            receiver=receiver,
            timetable=timetable,
            relaying=relaying,
        )

    def decide(self, reception: Reception) -> Decision:
        out, batch = self.destination(reception), (len(reception.received), self.frames)
        info, silent = out if isinstance(out, Decision) else Decision(out)
        shapes = [torch.Size((*batch, size)) for size in (self.code.info_bits, self.symbols)]
        check_output(self.destination, info, shapes[0], "an LLR for each information bit")
        if silent is not None:
            check_output(self.destination, silent, shapes[1], "a mask of silent positions")
        return Decision(info, None if silent is None else silent.bool())
