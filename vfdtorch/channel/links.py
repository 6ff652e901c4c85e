"""The four radio links of a run: their mean SNRs, and what receivers know of their gains."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch._released.gains import Gains as Gains
from vfdtorch.channel.fading import Fading, Rayleigh
from vfdtorch.channel.fading_check import faults_of_fading
from vfdtorch.channel.geometry import Geometry
from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.state import BETWEEN_RELAYS as BETWEEN_RELAYS
from vfdtorch.channel.state import DIRECT as DIRECT
from vfdtorch.channel.state import FROM_RELAY as FROM_RELAY
from vfdtorch.channel.state import TO_RELAY as TO_RELAY
from vfdtorch.channel.state import Belief, ChannelState, Hop
from vfdtorch.channel.streams import Streams, of_antenna
from vfdtorch.core.checks import SettingError, integer, number
from vfdtorch.core.identity import OPTION, is_ours
from vfdtorch.core.part import Part
from vfdtorch.kernels.elementwise import elementwise

MAX_ANTENNAS = 8


@dataclass(frozen=True)
class Channel(Part):
    """Independent block fades, new each slot. Link gains are relative to the direct link.

    Args:
        inter_relay: The mean SNR between the relays over that from the source to a relay.
        source_relay_db: The mean gain from the source to a relay.
        relay_destination_db: The mean gain from a relay to the destination.
        fading: Any object with `draw(random, shape)`.
        pilots: Receivers know each gain only by its LMMSE estimate from that many pilots.
        geometry: Replaces the gains in dB. `inter_relay` then multiplies the gain that it gives
            between the relays.
        relay_antennas: Receive antennas, with independent fades and noise.
        destination_antennas: Likewise.

    Examples:
        >>> Channel(inter_relay=0.01).mean_snr(snr_db=10.0, frames=1).flatten().round(1)
        array([ 10. , 114.8,  27.5,   1.1])
    """

    inter_relay: float = 1.0
    source_relay_db: float = 10.6
    relay_destination_db: float = 4.4
    fading: Fading = field(default_factory=Rayleigh)
    pilots: int | None = None
    geometry: Geometry | None = None
    relay_antennas: int = field(default=1, metadata=OPTION, kw_only=True)
    destination_antennas: int = field(default=1, metadata=OPTION, kw_only=True)

    is_block_fading = True  # Whether one gain from `fading` holds through a slot.

    def __post_init__(self) -> None:
        object.__setattr__(self, "inter_relay", number("inter_relay", self.inter_relay, 0, 1e4))
        for key in ("source_relay_db", "relay_destination_db"):
            object.__setattr__(self, key, number(key, getattr(self, key), -100, 60))
            if self.geometry is not None and getattr(self, key) != getattr(Channel, key):
                raise SettingError(key, getattr(self, key), "cannot be set beside a geometry.")
        if isinstance(self.fading, type) or not callable(getattr(self.fading, "draw", None)):
            problem = "must be a law such as Rician(k_factor=3), or have draw(random, shape)."
            raise SettingError("fading", self.fading, problem)
        if self.geometry is not None and not callable(getattr(self.geometry, "gains", None)):
            raise SettingError("geometry", self.geometry, "must be a Geometry(relays=...).")
        if self.pilots is not None:
            object.__setattr__(self, "pilots", integer("pilots", self.pilots, 1, 10**6))
        for key in ("relay_antennas", "destination_antennas"):
            object.__setattr__(self, key, integer(key, getattr(self, key), 1, MAX_ANTENNAS))

    @property
    def antennas(self) -> tuple[int, ...]:
        """At the receiving end of each hop."""
        return (self.destination_antennas, self.relay_antennas) * 2

    def pilot_groups(self, symbols: int) -> int:
        """Pairs of pilots that take up samples of a slot."""
        return 0

    @property
    def has_pilots(self) -> bool:
        """Whether receivers estimate the gains. Otherwise they know them."""
        return self.pilots is not None or self.pilot_groups(1) > 0

    def cautions(self, link: Any) -> Iterator[str]:
        if not is_ours(type(self.fading)):
            yield from faults_of_fading(self, link.frames)

    def unread_keys(self, link: Any) -> dict[str, str]:
        unread = {}
        if self.inter_relay == 0:
            unread["relay.interference"] = "the relays do not hear each other"
        if self.geometry is not None:
            gains = (".source_relay_db", ".relay_destination_db")
            unread |= dict.fromkeys(gains, "channel.geometry replaces the gains")
        return unread

    def mean_snr(self, snr_db: float, frames: int) -> np.ndarray:
        """Linear, [4, 1, frames]."""
        if self.geometry is None:
            levels = [0, self.source_relay_db, self.relay_destination_db, self.source_relay_db]
            ratios = np.tile(10 ** (np.array(levels)[:, None] / 10), 2)
        else:
            ratios = self.geometry.gains()
        ratios[BETWEEN_RELAYS] *= self.inter_relay
        return 10 ** (snr_db / 10) * ratios[:, None, np.arange(frames) % 2]

    def fades(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """The law's draw, checked."""
        drawn = self.fading.draw(random, shape)
        fades = np.asarray(drawn.numpy(force=True) if isinstance(drawn, Tensor) else drawn)
        if fades.shape != shape or fades.dtype.kind not in "fc" or not np.isfinite(fades).all():
            problem = f"its draw must return finite complex fades of the shape {list(shape)}."
            raise SettingError("channel.fading", type(self.fading).__name__, problem)
        return fades.astype(np.complex128, copy=False)

    def gains(self, true: np.ndarray, mean_snr: np.ndarray, pilot_noise: np.ndarray) -> Gains:
        """`pilot_noise` is unit complex noise. Each link's pilots are free of interference."""
        gain = torch.from_numpy(true).to(torch.complex64)
        if self.pilots is None:
            return Gains(gain, gain, torch.zeros(gain.shape))
        error_var = mean_snr / (self.pilots * mean_snr + 1)
        estimate = self.pilots * error_var * (true + pilot_noise / self.pilots**0.5)
        return Gains(
            gain,
            torch.from_numpy(estimate).to(gain.dtype),
            torch.from_numpy(error_var).float().expand(gain.shape),
        )

    def estimated(
        self, true: np.ndarray, mean_snr: np.ndarray, noise: ReceiverNoise, antenna: int = 0
    ) -> Gains:
        """`gains`, with pilots that meet the receivers' noise law."""
        pilots = noise.averaged(of_antenna("pilots", antenna), true.shape, self.pilots or 1)
        if self.pilots is None or noise.power == 1:
            return self.gains(true, mean_snr, pilots)
        size = noise.power**0.5  # In units of the noise, the estimator is the usual one.
        _, estimate, error_var = self.gains(true / size, mean_snr / noise.power, pilots / size)
        gain = torch.from_numpy(true).to(estimate.dtype)
        return Gains(gain, estimate * size, error_var * noise.power)

    def state(
        self,
        first: Gains,
        streams: Streams,
        mean_snr: np.ndarray,
        symbols: int,
        noise: ReceiverNoise,
    ) -> ChannelState:
        """The gains of every antenna and symbol, given those of the first antenna."""
        if max(self.antennas) == 1:
            return first.by_name()
        shape, each = tuple(first.true.shape), [first]
        for antenna in range(1, max(self.antennas)):
            fades = self.fades(streams.generator(of_antenna("fades", antenna)), shape)
            true = streams.steer(fades * np.sqrt(mean_snr), antenna)
            each.append(self.estimated(true, mean_snr, noise, antenna))
        return self.of_antennas(each)

    def of_antennas(self, each: list[Gains]) -> ChannelState:
        """The hops, from the block fades at each antenna."""
        hops = []
        for hop, antennas in enumerate(self.antennas):
            true = torch.stack([x.true[hop] for x in each[:antennas]], -1)[..., None]
            estimate = torch.stack([x.estimate[hop] for x in each[:antennas]], -1)[..., None]
            hops.append(Hop(true, Belief(estimate, each[0].error_var[hop, ..., None, None])))
        return ChannelState(*hops)

    # Under OFDM. A channel whose gain differs between subcarriers overrides these two.

    def shapes(self, ofdm: Any, symbols: int) -> tuple[np.ndarray, np.ndarray]:
        """Real [n, OFDM symbols] and complex [n, subcarriers], whose products give the correlation.

        A gain has the correlation of their sum with independent weights of unit variance.
        """
        return np.ones((1, symbols)), np.ones((1, ofdm.subcarriers))

    def on_grid(
        self, ofdm: Any, symbols: int, first: Gains, mean_snr: np.ndarray, noise: ReceiverNoise
    ) -> list[Tensor]:
        """Each hop's gains, [runs, frames, antennas, OFDM symbols or 1, subcarriers or 1]."""
        hops = self.state(first, noise.streams, mean_snr, 1, noise).by_name()
        return [hop.true.unsqueeze(-1) for hop in hops]


@elementwise("complex")
def superpose(gain: Tensor, x: Tensor, other_gain: Tensor, other: Tensor, noise: Tensor) -> Tensor:
    """What a receiver hears from two transmitters."""
    return gain * x + other_gain * other + noise
