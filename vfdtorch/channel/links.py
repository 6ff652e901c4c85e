"""The four hops of a link: their mean SNRs, their channel gains and the estimates of those."""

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
    """Flat block fading, with an independent channel gain for each hop, antenna and slot.

    A hop's channel gain is h = sqrt(S) f, where f is drawn from `fading`. The mean SNR S is the SNR
    of the direct hop, from the source to the destination, times the hop's mean power gain.

    Args:
        inter_relay: The strength of the inter-relay interference, from 0 to 1e4. It is the mean
            power gain between the relays over that from the source to a relay, and is not in dB.
        source_relay_db: The mean power gain from the source to a relay, in dB over the direct hop,
            from -100 to 60.
        relay_destination_db: The mean power gain from a relay to the destination, in dB over the
            direct hop, from -100 to 60.
        fading: The fading distribution, which is a `Fading` or any object with
            `draw(random, shape)`.
        pilots: The number P of pilots per hop and slot, from 1 to 1e6. Receivers then have an LMMSE
            estimate of h, whose error variance is S / (P S + 1) in Gaussian noise. None gives them
            the true h. `MobileChannel` and `Ofdm` have their own pilots and refuse this setting.
        geometry: The positions of the nodes, whose path loss replaces the two gains in dB.
            `inter_relay` then multiplies the power gain that the positions give between the relays.
        relay_antennas: The number of receive antennas at each relay, from 1 to 8. Their fading and
            noise are independent.
        destination_antennas: The number of receive antennas at the destination, from 1 to 8. Their
            fading and noise are independent.

    Examples:
        At 10 dB, the hop to a relay has a mean SNR of 20.6 dB, and the interference is 20 dB
        weaker.

        >>> snr = Channel(inter_relay=0.01).mean_snr(snr_db=10.0, frames=1).flatten()
        >>> (10 * np.log10(snr)).round(1)  # Direct, to a relay, from a relay, between the relays.
        array([10. , 20.6, 14.4,  0.6])
    """

    inter_relay: float = 1.0
    source_relay_db: float = 10.6
    relay_destination_db: float = 4.4
    fading: Fading = field(default_factory=Rayleigh)
    pilots: int | None = None
    geometry: Geometry | None = None
    relay_antennas: int = field(default=1, metadata=OPTION, kw_only=True)
    destination_antennas: int = field(default=1, metadata=OPTION, kw_only=True)

    is_block_fading = True  # Whether each slot has one channel gain, drawn from `fading`.

    def __post_init__(self) -> None:
        object.__setattr__(self, "inter_relay", number("inter_relay", self.inter_relay, 0, 1e4))
        for key in ("source_relay_db", "relay_destination_db"):
            object.__setattr__(self, key, number(key, getattr(self, key), -100, 60))
            if self.geometry is not None and getattr(self, key) != getattr(Channel, key):
                raise SettingError(key, getattr(self, key), "cannot be set beside a geometry.")
        if isinstance(self.fading, type) or not callable(getattr(self.fading, "draw", None)):
            problem = "must be a Fading such as Rician(k_factor=3), or have draw(random, shape)."
            raise SettingError("fading", self.fading, problem)
        if self.geometry is not None and not callable(getattr(self.geometry, "gains", None)):
            raise SettingError("geometry", self.geometry, "must be a Geometry(relays=...).")
        if self.pilots is not None:
            object.__setattr__(self, "pilots", integer("pilots", self.pilots, 1, 10**6))
        for key in ("relay_antennas", "destination_antennas"):
            object.__setattr__(self, key, integer(key, getattr(self, key), 1, MAX_ANTENNAS))

    @property
    def antennas(self) -> tuple[int, ...]:
        """The number of receive antennas on each of the four hops."""
        return (self.destination_antennas, self.relay_antennas) * 2

    def pilot_groups(self, symbols: int) -> int:
        """Return how many pairs of pilots take up samples in a slot with `symbols` data symbols.

        Block fading has none, since its `pilots` are not counted as overhead.
        """
        return 0

    @property
    def has_pilots(self) -> bool:
        """Whether receivers estimate the channel gains from pilots instead of knowing them."""
        return self.pilots is not None or self.pilot_groups(1) > 0

    def cautions(self, link: Any) -> Iterator[str]:
        if not is_ours(type(self.fading)):
            yield from faults_of_fading(self, link.frames)

    def unread_keys(self, link: Any) -> dict[str, str]:
        unread = {}
        if self.inter_relay == 0:
            unread["relay.interference"] = "the relays do not interfere with each other"
        if self.geometry is not None:
            gains = (".source_relay_db", ".relay_destination_db")
            unread |= dict.fromkeys(gains, "channel.geometry replaces the gains")
        return unread

    def mean_snr(self, snr_db: float, frames: int) -> np.ndarray:
        """Return the linear mean SNR of each hop and frame, [4 hops, 1, frames].

        Args:
            snr_db: The mean Es/N0 of the direct hop, in dB.
            frames: The number of frames in a run. Even frames use the first relay, and odd frames
                the second.
        """
        if self.geometry is None:
            levels = [0, self.source_relay_db, self.relay_destination_db, self.source_relay_db]
            ratios = np.tile(10 ** (np.array(levels)[:, None] / 10), 2)
        else:
            ratios = self.geometry.gains()
        ratios[BETWEEN_RELAYS] *= self.inter_relay
        return 10 ** (snr_db / 10) * ratios[:, None, np.arange(frames) % 2]

    def fades(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Call `fading.draw(random, shape)`, check the result and return it as complex128."""
        drawn = self.fading.draw(random, shape)
        fades = np.asarray(drawn.numpy(force=True) if isinstance(drawn, Tensor) else drawn)
        if fades.shape != shape or fades.dtype.kind not in "fc" or not np.isfinite(fades).all():
            problem = f"its draw must return finite complex fades of the shape {list(shape)}."
            raise SettingError("channel.fading", type(self.fading).__name__, problem)
        return fades.astype(np.complex128, copy=False)

    def gains(self, true: np.ndarray, mean_snr: np.ndarray, pilot_noise: np.ndarray) -> Gains:
        """Return the channel gains with their LMMSE estimates from pilots free of interference.

        Args:
            true: The true complex channel gains, [4 hops, runs, frames].
            mean_snr: The linear mean SNRs, which broadcast to `true`.
            pilot_noise: Complex noise of variance 1 in the shape of `true`. It stands for the
                normalised sum of the noise on all pilots.

        Returns:
            The tensors `true`, `estimate` and `error_var`, each [4 hops, runs, frames].
        """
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
        """Return what `gains` does, with pilot noise drawn from the receivers' noise distribution.

        Args:
            true: The true complex channel gains, [4 hops, runs, frames].
            mean_snr: The linear mean SNRs, which broadcast to `true`.
            noise: The source of the receivers' noise samples.
            antenna: The index of the receive antenna, counted from 0.
        """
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
        """Draw the channel gains and estimates of all hops, antennas and symbols on one carrier.

        Args:
            first: The block-fading gains and estimates at the first antenna.
            streams: The random streams of this block of runs.
            mean_snr: The linear mean SNRs, [4 hops, runs or 1, frames].
            symbols: The number m of symbols in a frame.
            noise: The source of the receivers' noise samples.
        """
        if max(self.antennas) == 1:
            return first.by_name()
        shape, each = tuple(first.true.shape), [first]
        for antenna in range(1, max(self.antennas)):
            fades = self.fades(streams.generator(of_antenna("fades", antenna)), shape)
            true = streams.steer(fades * np.sqrt(mean_snr), antenna)
            each.append(self.estimated(true, mean_snr, noise, antenna))
        return self.of_antennas(each)

    def of_antennas(self, each: list[Gains]) -> ChannelState:
        """Combine the block-fading gains of `each` antenna into one `ChannelState`."""
        hops = []
        for hop, antennas in enumerate(self.antennas):
            true = torch.stack([x.true[hop] for x in each[:antennas]], -1)[..., None]
            estimate = torch.stack([x.estimate[hop] for x in each[:antennas]], -1)[..., None]
            hops.append(Hop(true, Belief(estimate, each[0].error_var[hop, ..., None, None])))
        return ChannelState(*hops)

    # Under OFDM. A channel whose gain differs between subcarriers overrides these two.

    def shapes(self, ofdm: Any, symbols: int) -> tuple[np.ndarray, np.ndarray]:
        """Return basis functions that describe the channel's correlation on the OFDM grid.

        The channel estimator assumes that the gains are a sum of all products of a function of time
        and a function of frequency, with independent weights of unit variance.

        Args:
            ofdm: The link's `Ofdm` waveform.
            symbols: The number of OFDM symbols in a slot, pilots included.

        Returns:
            The real functions of time, [functions, OFDM symbols], and the complex functions of
                frequency, [functions, subcarriers].
        """
        return np.ones((1, symbols)), np.ones((1, ofdm.subcarriers))

    def on_grid(
        self, ofdm: Any, symbols: int, first: Gains, mean_snr: np.ndarray, noise: ReceiverNoise
    ) -> list[Tensor]:
        """Draw each hop's channel gains on the OFDM grid.

        `ofdm` and `symbols` are the arguments of `shapes`, and the others are those of `state`.

        Returns:
            Four tensors, each [runs, frames, antennas, OFDM symbols or 1, subcarriers or 1].
        """
        hops = self.state(first, noise.streams, mean_snr, 1, noise).by_name()
        return [hop.true.unsqueeze(-1) for hop in hops]


@elementwise("complex")
def superpose(gain: Tensor, x: Tensor, other_gain: Tensor, other: Tensor, noise: Tensor) -> Tensor:
    """The received signal from two transmitters, with the noise added."""
    return gain * x + other_gain * other + noise
