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
    """The whole network: a source, its relays and a destination, with the hops between them.

    The source encodes and modulates one frame in each of its slots. A relay receives y = h x + g z
    + w, where x is the source's symbol, z the other relay's signal, h and g the channel gains, and
    w noise of unit variance. It detects the frame and forwards the selected symbols in a later
    slot. The destination combines the source's and the relay's copy of each frame, and decodes.

    Calling a link on `Draws` returns the destination's `Decision`. A part that is left as None is
    the paper's, which is named in parentheses below.

    Args:
        selector: The rule that picks the symbols that a relay forwards (`SquareDeviation`).
        destination: The receiver that combines a frame's two copies and decodes (`ModifiedMap`).
        relay: The relays' way of detecting a frame and forming their signal (`PaperRelay`).
        channel: The mean SNRs, the fading and the antennas of the four hops (`Channel`).
        code: The channel code, which maps k information bits to n coded bits (`SerialCode`).
        modulation: The source's constellation, which maps n coded bits to m symbols (QPSK).
        frames: The number L of frames in a run, from 1 to 1000, with at most 2^24 coded bits in
            all.
        impairments: The hardware impairments of all nodes (none).
        detector: The soft demapper of the relays and the destination (`NominalDetector`).
        estimator: The channel estimator of the relays and the destination (`PilotEstimator`).
        protocol: The schedule of which node sends in which slot (`TwoPath`).
        power: The transmit powers of the source and the relays (both 0 dB).
        waveform: The mapping from symbols to time samples. None is a single carrier, or OFDM if
            another part needs it.
        relay_modulation: The constellation on which a decoding relay sends. None takes the
            source's.
        relay_detector: A separate detector for the relays. If it is given, only the destination
            uses `detector`.
        relay_estimator: A separate channel estimator for the relays. If it is given, only the
            destination uses `estimator`.

    Examples:
        On the same draws, relaying makes fewer bit errors than direct transmission.

        >>> from vfdtorch.relay import Crc, Direct
        >>> link = Link(selector=Crc(), frames=4)
        >>> draws = link.draw(snr_db=9.0, runs=32, seed=0)
        >>> def bit_errors(link):
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> bit_errors(link) < bit_errors(link.with_parts(selector=Direct()))
        True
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
        """Return a link of the same class with these parts replaced, by their argument names.

        The new link shares all other parts with this one, including their weights.
        """
        if unknown := changes.keys() - PARTS:
            raise TypeError(f"a link has no part {unknown.pop()}. It has {', '.join(PARTS)}.")
        other = copy.copy(self)
        for name, held in vars(self).items():
            if name in vars(nn.Module()):  # Torch's own tables of children and hooks.
                vars(other)[name] = copy.copy(held)
        other._take(changes)
        return other

    def part(self, name: str) -> Any:
        """Return the part with this argument name, as it was given to the link.

        This differs from the attribute only for a relay that is not a `Relay` but has a `waveform`
        method, which the link wraps.
        """
        held = getattr(self, name)
        return held.part if isinstance(held, WaveformOf) else held

    def at_relays(self, name: str) -> Any:
        """The "modulation", "detector" or "estimator" that the relays use."""
        own = getattr(self, f"relay_{name}")
        return getattr(self, name) if own is None else own

    @property
    def has_relay(self) -> bool:
        """Whether the link uses relays, which is false for direct transmission."""
        return not provides(self.selector, Trait.NO_RELAY)

    @property
    def relays_listen(self) -> bool:
        """Whether the relays' received samples can change what they send."""
        return not provides(self.selector, Trait.IGNORES_SAMPLES)

    @property
    def has_pilots(self) -> bool:
        """Whether the channel or the waveform has pilots. Without them the gains are known."""
        return self.channel.has_pilots or self.waveform.has_pilots

    @property
    def estimates_gains(self) -> bool:
        """Whether any receiver works with channel estimates in place of the true gains."""
        estimators = (self.estimator, self.at_relays("estimator"))
        return self.has_pilots and not all(needs(x, Need.TRUE_GAINS) for x in estimators)

    @property
    def timetable(self) -> Timetable:
        """The slots in which the source and a relay send each frame of a run."""
        return self.protocol.timetable(self.frames)

    @property
    def rates(self) -> dict[str, float]:
        """The link's spectral efficiency, and the offset from its SNR to Eb/N0.

        `spectral_efficiency` is in information bits per transmitted sample. `ebn0_over_snr_db` is
        the source's Eb/N0 minus the SNR, in dB.
        """
        bits, cost = self.code.info_bits, self.waveform.cost(self)
        slots = self.timetable.slots if self.has_relay else self.frames
        return {
            "spectral_efficiency": self.frames * bits / (slots * cost.samples),
            "ebn0_over_snr_db": 10 * math.log10(cost.energy / bits) + self.power.source_db,
        }

    # The draws. Evaluation and training take the same steps as `draw`.

    def draw(self, snr_db: float, runs: int, seed: int = 0, *, training: bool = False) -> Draws:
        """Draw the information bits, channel gains and noise of some runs.

        Warning:
            By default these draws share their random numbers with the first block that `simulate`
                evaluates at the same seed and SNR. A loop that trains on them trains on its test
                set, so give it `training=True`.

        Args:
            snr_db: The mean Es/N0 from the source to the destination in dB, from -300 to 300.
            runs: The number of independent runs.
            seed: The non-negative seed of the random streams.
            training: Whether to use random streams that no evaluation uses, whatever its seed.
        """
        snr_db, runs = number("snr_db", snr_db, -300, 300), integer("runs", runs, 0, 10**9)
        seed = integer("seed", seed, 0, 2 * MAX_SEED + 1)
        streams = Streams(seed, snr_db, 0, TRAINING if training else EVALUATION)
        with seeded_globals(streams.generator("parts gains"), torch.device("cpu")):
            gains = self.draw_gains(streams, runs, snr_db)
        with seeded_globals(streams.generator("parts noise"), torch.device("cpu")):
            return self.draw_around(streams, gains)

    def mean_snr(self, snr_db: float) -> np.ndarray:
        """Return each hop's mean SNR as a linear ratio, [4, 1, frames], with the transmit power.

        The hops are source to destination, source to relay, relay to destination, and relay to
        relay.
        """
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
        """Draw the channel gains of the four hops, and the receivers' estimates of them.

        Args:
            streams: The random streams of one block of runs.
            runs: The number of runs to draw.
            snr_db: The SNR in dB, as one number or as an array, [runs].
            mean_snr: The hops' linear mean SNRs, [4, runs or 1, frames]. It is required if `snr_db`
                is an array.
            tilt: A function that changes the true gains, [4, runs, frames], before they are
                estimated. Importance sampling uses it.
        """
        mean_snr = self.mean_snr(float(snr_db)) if mean_snr is None else mean_snr
        return draw_hops(self, streams, runs, snr_db, mean_snr, tilt)

    def fades(self, streams: Streams, runs: int) -> np.ndarray:
        """Draw the complex fading coefficients of unit mean power, [4, runs, frames]."""
        return self.channel.fades(streams.generator("fades"), (4, runs, self.frames))

    def gains(self, streams: Streams, true: np.ndarray, mean_snr: np.ndarray) -> Gains:
        """Pair the true channel gains, [4, runs, frames], with the receivers' estimates."""
        return self.channel.estimated(true, mean_snr, ReceiverNoise(self.impairments, streams))

    def draw_around(self, streams: Streams, gains: ChannelState) -> Draws:
        """Complete these channel gains to `Draws`, by drawing information bits and noise."""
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

    # The stages from the source's bits to the destination's decisions.

    def forward(self, draws: Draws) -> Decision:
        """Run `transmit`, `run_relays` and `receive`, and return the destination's decision."""
        with one_pass(checked=self._can_go_wrong()):
            symbols = self.transmit(draws)
            relayed = self.run_relays(draws, symbols)
            return self.receive(draws, symbols, relayed.signal)

    def _can_go_wrong(self) -> bool:
        """Whether outputs need a check for NaN, which built-in parts without weights never give."""
        parts = [self, *map(self.part, self._present())]
        return any(True for _ in self.parameters()) or not all(is_ours(type(x)) for x in parts)

    def transmit(self, draws: Draws) -> Tensor:
        """Encode and modulate the bits. The symbols, [runs, frames, m], are not yet amplified."""
        return self.modulation.modulate(self.code.encode(draws.bits), draws.relay_noise.dtype)

    def amplify(self, waveform: Tensor) -> Tensor:
        """Return the power amplifier's output for the symbols `waveform`, [..., m].

        Where an amplifier setting is a range, this uses the middle of the range.
        """
        points = self.modulation.points_as(torch.complex128, waveform.device)
        return FrontEnd(self.impairments, self.waveform, points)(waveform)

    def nodes(self, draws: Draws) -> Nodes:
        """Return the nodes' transmitters and receivers, with the hardware of these draws."""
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
        """Run the relays slot by slot, and return what they sent.

        In each of the source's slots one relay receives the frame under the inter-relay
        interference, detects it, and selects the symbols to forward.

        Args:
            draws: The bits, channel gains and noise of the runs.
            symbols: The source's symbols from `transmit`, [runs, frames, m].
            watch: A function that is called for each frame with the `Observation`, the selector's
                output, [runs, m], and a mask of the relay's correct symbols, [runs, m].
            on_air: The source's signal after its amplifier, if it has been computed already.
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
        """Run `reception` and `decide`, and return the destination's decision.

        The source's `symbols` and the relays' signal `relayed` are both [runs, frames, m].
        """
        return self.decide(self.reception(draws, symbols, relayed))

    def reception(
        self, draws: Draws, symbols: Tensor, relayed: Tensor, *, on_air: Tensor | None = None
    ) -> Reception:
        """Return the destination's received signal in all slots, with its channel estimates.

        Args:
            draws: The channel gains and noise of the runs.
            symbols: The source's symbols from `transmit`, [runs, frames, m].
            relayed: The relays' signal, such as `Relayed.signal`, [runs, frames, m].
            on_air: The source's signal after its amplifier, if it has been computed already.
        """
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
        """Run the destination on `reception`, and check that its LLRs are [runs, frames, k]."""
        out, batch = self.destination(reception), (len(reception.received), self.frames)
        info, silent = out if isinstance(out, Decision) else Decision(out)
        shapes = [torch.Size((*batch, size)) for size in (self.code.info_bits, self.symbols)]
        check_output(self.destination, info, shapes[0], "an LLR for each information bit")
        if silent is not None:
            check_output(self.destination, silent, shapes[1], "a mask of silent positions")
        return Decision(info, None if silent is None else silent.bool())
