"""The relaying protocols. Each gives a timetable and a model of the inter-relay interference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel import Belief, Hop, Timetable
from vfdtorch.channel.state import ChannelState
from vfdtorch.channel.streams import Streams, of_antenna
from vfdtorch.core.checks import number
from vfdtorch.core.part import Part, overrides
from vfdtorch.receiver import Heard


class Transmission(NamedTuple):
    """The signal that a relay sends in one slot, as `Protocol.leak` receives it.

    Attributes:
        waveform: The complex transmitted signal, [runs, m], which is zero at silent positions.
        sent: The boolean mask of the forwarded positions, [runs, m].
        symbols: The constellation points that the signal stands for, [runs, m], or None if the
            relay does not decode.

    Examples:
        The whole signal of a half-duplex relay reaches the other relay as interference.

        >>> sent = torch.tensor([[True, False, True, True]])
        >>> sending = Transmission(waveform=sent * (0.6 + 0.8j), sent=sent)
        >>> round(float(TwoPath().leak(sending).abs().square().mean()), 2)
        0.75
    """

    waveform: Tensor
    sent: Tensor
    symbols: Tensor | None = None


class Protocol(Part):
    """The base class of relaying protocols, which say which node sends in which slot.

    A subclass defines `timetable`. One that selects among relays by their channel gains also
    defines `candidates`, `choose` and `chosen_relays`.

    Attributes:
        relays: The number of relays. With one, it stands at the first position of a `Geometry`.

    Examples:
        A protocol with a free slot after each relayed frame sends 512 bits in 3 x 512 samples.

        >>> from vfdtorch import Link
        >>> class Guarded(Protocol):
        ...     relays = 1
        ...     def timetable(self, frames):
        ...         return Timetable(range(0, 3 * frames, 3), range(1, 3 * frames, 3))
        >>> round(Link(protocol=Guarded(), frames=200).rates["spectral_efficiency"], 2)
        0.33
    """

    relays: ClassVar[int] = 2

    def timetable(self, frames: int) -> Timetable:
        """Return the slots in which the source and a relay send each of `frames` frames."""
        raise NotImplementedError

    @property
    def full_duplex(self) -> bool:
        """Whether a relay may receive while it sends.

        This is true for a protocol with one relay that models the self-interference, by overriding
        `state`, `leak` or `listen`.
        """
        return self.relays == 1 and overrides(self, Protocol, "state", "leak", "listen")

    @property
    def candidates(self) -> int:
        """The number of relays that could receive each frame. Each has its own channel gains."""
        return 1

    def choose(self, candidates: Sequence[ChannelState], timetable: Timetable) -> Tensor:
        """Return the index of the candidate that receives each frame, [runs, frames].

        `candidates` holds the hops of each candidate, with its channel estimates.
        """
        raise NotImplementedError

    def chosen_relays(self, choice: Tensor) -> Tensor:
        """Map the result of `choose` to relay numbers, counted from 0: [runs, frames]."""
        raise NotImplementedError

    def unread_keys(self, link: Any) -> dict[str, str]:
        alone = "this protocol has one relay" if self.relays == 1 else "only one frame is relayed"
        interfering = self.relays > 1 and link.frames > 1
        return (
            {}
            if interfering
            else dict.fromkeys(("channel.inter_relay", "relay.interference"), alone)
        )

    def relay_of_each_frame(self, frames: int) -> list[int]:
        """Return the relay, counted from 0, that forwards each frame when relays take turns."""
        return self.timetable(frames).relay_of_each_frame(self.relays, self.full_duplex)

    def slots_per_frame(self, frames: int) -> float:
        """Return the slots that a frame takes in a long run, without the run's start and end."""
        return (self.timetable(2 * frames).slots - self.timetable(frames).slots) / frames

    def state(
        self, gains: ChannelState, streams: Streams, power: np.ndarray, symbols: int
    ) -> ChannelState:
        """Return the channel gains of the hops, as this protocol modifies them.

        Args:
            gains: The four hops as the channel drew them.
            streams: The random streams for any further draws.
            power: The linear SNR times a relay's transmit power, [runs or 1].
            symbols: The number m of symbols in a slot.
        """
        return gains

    def leak(self, sending: Transmission) -> Tensor:
        """Return the signal that enters the hop between the relays, [runs, m]."""
        return sending.waveform

    def listen(self, heard: Heard, sent: Tensor) -> Heard:
        """Return the receiving relay's signal, after any cancellation of self-interference.

        The mask `sent`, [runs, m], marks the positions at which a relay sends in this slot.
        """
        return heard


@dataclass(frozen=True)
class TwoPath(Protocol):
    """Virtual full duplex, the paper's protocol: two half-duplex relays take turns.

    The source sends in every slot. One relay receives frame l while the other forwards frame l - 1
    and interferes with it. L frames take L + 1 slots.

    Examples:
        >>> timetable = TwoPath().timetable(frames=4)
        >>> list(timetable.source_slots), list(timetable.relay_slots)
        ([0, 1, 2, 3], [1, 2, 3, 4])
        >>> TwoPath().relay_of_each_frame(frames=4)
        [0, 1, 0, 1]
    """

    def timetable(self, frames: int) -> Timetable:
        return Timetable.overlapping(frames)


@dataclass(frozen=True)
class HalfDuplex(Protocol):
    """Conventional half-duplex relaying: the source and one relay send in alternate slots.

    No signals overlap, and L frames take 2 L slots.

    Examples:
        >>> timetable = HalfDuplex().timetable(frames=3)
        >>> list(timetable.source_slots), list(timetable.relay_slots)
        ([0, 2, 4], [1, 3, 5])
    """

    relays = 1

    def timetable(self, frames: int) -> Timetable:
        return Timetable(range(0, 2 * frames, 2), range(1, 2 * frames, 2))


@dataclass(frozen=True)
class FullDuplex(Protocol):
    """Full-duplex relaying: one relay receives frame l while it sends frame l - 1.

    The relay cancels its own signal up to a residual self-interference, which is Gaussian noise at
    the positions where it sends. L frames take L + 1 slots.

    Args:
        self_interference_db: The variance of the residual self-interference over the SNR, for a
            relay power of 0 dB. It is in dB, from -300 to 60.

    Examples:
        With poor cancellation, the relay decodes and forwards fewer frames.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Crc
        >>> def forwarded(level_db):
        ...     link = Link(Crc(), protocol=FullDuplex(level_db), frames=4)
        ...     draws = link.draw(snr_db=10.0, runs=16)
        ...     return float(link.run_relays(draws, link.transmit(draws)).sent.float().mean())
        >>> forwarded(-20) > 0.9, forwarded(20) < 0.7
        (True, True)
    """

    self_interference_db: float = -10.0
    relays = 1

    def __post_init__(self) -> None:
        level = number("self_interference_db", self.self_interference_db, -300, 60)
        object.__setattr__(self, "self_interference_db", level)

    def timetable(self, frames: int) -> Timetable:
        return Timetable.overlapping(frames)

    def state(
        self, gains: ChannelState, streams: Streams, power: np.ndarray, symbols: int
    ) -> ChannelState:
        """Replace the hop between the relays by the self-interference, drawn for each symbol."""
        state = gains.by_name()
        runs, frames, antennas, _ = state.to_relay.true.shape
        level = torch.from_numpy(power * 10 ** (self.self_interference_db / 10)).float()
        variance = level.to(streams.device).view(-1, 1, 1, 1).expand(runs, frames, 1, 1)
        names = [of_antenna("self-interference", i) for i in range(antennas)]
        residue = torch.stack([streams.noise(x, (runs, frames, symbols)) for x in names], 2)
        belief = Belief(residue.new_zeros(runs, frames, antennas, 1), variance)
        return state._replace(between_relays=Hop(residue * variance.sqrt(), belief))

    def leak(self, sending: Transmission) -> Tensor:
        """Return 1 where the relay sends and 0 elsewhere, [runs, m], to gate the interference."""
        return sending.sent.to(sending.waveform.dtype)

    def listen(self, heard: Heard, sent: Tensor) -> Heard:
        """Add the self-interference's variance to the noise variance where the relay sends."""
        residue = heard.other.error_var
        return heard._replace(
            other=heard.other._replace(error_var=torch.zeros_like(residue)),
            noise_var=heard.noise_var + residue * sent.unsqueeze(-2),
        )
