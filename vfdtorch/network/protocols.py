"""The protocols: each is a timetable, and what a listening relay suffers from a sending one."""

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
    """What a relay puts on the air in one slot, [runs, m].

    Attributes:
        waveform: Zero where it is not `sent`.
        symbols: The points that the waveform stands for, if the relay decodes.

    Examples:
        >>> sent = torch.tensor([[True, False]])
        >>> Transmission(sent * (1 + 0j), sent).waveform
        tensor([[1.+0.j, 0.+0.j]])
    """

    waveform: Tensor
    sent: Tensor
    symbols: Tensor | None = None


class Protocol(Part):
    """Subclass it and give a `timetable`. With one relay, a geometry's first one serves.

    A protocol that picks among relays by their gains also gives `candidates`, `choose` and
    `chosen_relays`.

    Examples:
        >>> class Late(Protocol):
        ...     def timetable(self, frames):
        ...         return Timetable(range(frames), range(2, frames + 2))
        >>> Late().timetable(20).slots
        22
    """

    relays: ClassVar[int] = 2

    def timetable(self, frames: int) -> Timetable:
        raise NotImplementedError

    @property
    def full_duplex(self) -> bool:
        """Whether a relay may listen while it sends. One that says what it then hears may."""
        return self.relays == 1 and overrides(self, Protocol, "state", "leak", "listen")

    @property
    def candidates(self) -> int:
        """How many relays could hear each frame. Each gets gains of its own."""
        return 1

    def choose(self, candidates: Sequence[ChannelState], timetable: Timetable) -> Tensor:
        """Which of the candidates hears each frame, [runs, frames]."""
        raise NotImplementedError

    def chosen_relays(self, choice: Tensor) -> Tensor:
        """Which relays those are, counted from 0: [runs, frames]."""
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
        return self.timetable(frames).relay_of_each_frame(self.relays, self.full_duplex)

    def slots_per_frame(self, frames: int) -> float:
        """In a long run, where the slots at its start and its end no longer count."""
        return (self.timetable(2 * frames).slots - self.timetable(frames).slots) / frames

    def state(
        self, gains: ChannelState, streams: Streams, power: np.ndarray, symbols: int
    ) -> ChannelState:
        """The channel's gains as this protocol meets them.

        `power`, [runs or 1], is the linear SNR times a relay's power.
        """
        return gains

    def leak(self, sending: Transmission) -> Tensor:
        """What crosses the hop between the relays."""
        return sending.waveform

    def listen(self, heard: Heard, sent: Tensor) -> Heard:
        """What the listening relay makes of it, while a relay sends at these positions."""
        return heard


@dataclass(frozen=True)
class TwoPath(Protocol):
    """The paper's: two half-duplex relays take turns, and L frames take L + 1 slots.

    Examples:
        >>> TwoPath().timetable(20).slots
        21
    """

    def timetable(self, frames: int) -> Timetable:
        return Timetable.overlapping(frames)


@dataclass(frozen=True)
class HalfDuplex(Protocol):
    """The source and one relay take turns, and L frames take 2 L slots.

    Examples:
        >>> list(HalfDuplex().timetable(3).relay_slots)
        [1, 3, 5]
    """

    relays = 1

    def timetable(self, frames: int) -> Timetable:
        return Timetable(range(0, 2 * frames, 2), range(1, 2 * frames, 2))


@dataclass(frozen=True)
class FullDuplex(Protocol):
    """One relay hears frame l while it sends frame l - 1.

    It cancels its own signal but for Gaussian noise, at the positions where it sends.

    Args:
        self_interference_db: That noise's variance over the source-destination SNR, for a relay
            at the power of 0 dB.

    Examples:
        >>> FullDuplex(self_interference_db=-20).timetable(20).slots
        21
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
        """The hop between the relays carries the residue, as a gain that is new at each symbol."""
        state = gains.by_name()
        runs, frames, antennas, _ = state.to_relay.true.shape
        level = torch.from_numpy(power * 10 ** (self.self_interference_db / 10)).float()
        variance = level.to(streams.device).view(-1, 1, 1, 1).expand(runs, frames, 1, 1)
        names = [of_antenna("self-interference", i) for i in range(antennas)]
        residue = torch.stack([streams.noise(x, (runs, frames, symbols)) for x in names], 2)
        belief = Belief(residue.new_zeros(runs, frames, antennas, 1), variance)
        return state._replace(between_relays=Hop(residue * variance.sqrt(), belief))

    def leak(self, sending: Transmission) -> Tensor:
        return sending.sent.to(sending.waveform.dtype)

    def listen(self, heard: Heard, sent: Tensor) -> Heard:
        residue = heard.other.error_var
        return heard._replace(
            other=heard.other._replace(error_var=torch.zeros_like(residue)),
            noise_var=heard.noise_var + residue * sent.unsqueeze(-2),
        )
