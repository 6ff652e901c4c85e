"""Rayleigh fading that changes inside a slot, with pilots among the data."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.fading import Rayleigh, complex_normal
from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.links import Channel, Gains
from vfdtorch.channel.span import Span
from vfdtorch.channel.state import Belief, ChannelState, Hop, Pilots
from vfdtorch.channel.streams import Streams, of_antenna
from vfdtorch.core.checks import SettingError, integer, number

_LEAST_POWER = 1e-10  # The weakest eigenvector that is kept, relative to the gain's power.
_PILOT_PLACES = (0, 0, 1, 1)  # Each hop's transmitter has this position in a pair of pilots.


@dataclass(frozen=True)
class MobileChannel(Channel):
    """Time-varying Rayleigh fading with the Jakes Doppler spectrum, and pilots among the data.

    In a slot of N samples, channel gains that are d samples apart have the correlation J0(2 pi
    `doppler` d / N). Slots and hops are independent. A hop's gains have the shape
    [runs, frames, antennas, m].

    A slot with m data symbols has m // `pilot_spacing` + 1 pairs of pilots, which count towards N.
    In each pair the source sends first and the relay second, so the pilots do not interfere.
    Receivers estimate the gains from them by Wiener interpolation.

    The other arguments are those of `Channel`, except that `pilots` and `fading` cannot be changed.

    Args:
        doppler: The maximum Doppler frequency times the slot duration, in cycles per slot from 0 to
            32.
        pilot_spacing: The number of data symbols between two pairs of pilots, from 1 to 1e6.

    Examples:
        A slot of 32 data symbols and two pairs of pilots has N = 36 samples.

        >>> from scipy.special import j0
        >>> from vfdtorch import Link
        >>> from vfdtorch.coding import Uncoded
        >>> link = Link(channel=MobileChannel(doppler=1, pilot_spacing=32), code=Uncoded(64))
        >>> h = link.draw(0.0, runs=2000).gains.direct.true
        >>> measured = (h[..., 9] * h[..., 0].conj()).real.mean() / h.abs().square().mean()
        >>> print(f"measured {measured:.2f}, theory {j0(2 * math.pi * 9 / 36):.2f}")
        measured 0.47, theory 0.47
    """

    doppler: float = 2.0
    pilot_spacing: int = 32
    is_block_fading = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "doppler", number("doppler", self.doppler, 0, 32))
        spacing = integer("pilot_spacing", self.pilot_spacing, 1, 10**6)
        object.__setattr__(self, "pilot_spacing", spacing)
        if self.pilots is not None:
            problem = "a mobile channel has its own pilots. Set pilot_spacing."
            raise SettingError("pilots", self.pilots, problem)
        if type(self.fading) is not Rayleigh:
            raise SettingError("fading", self.fading, "a mobile channel has Rayleigh fading.")

    def pilot_groups(self, symbols: int) -> int:
        return symbols // self.pilot_spacing + 1

    def state(
        self,
        first: Gains,
        streams: Streams,
        mean_snr: np.ndarray,
        symbols: int,
        noise: ReceiverNoise,
    ) -> ChannelState:
        hops, batch = [], tuple(first.true.shape[1:])
        names = zip(ChannelState._fields, self.antennas, _PILOT_PLACES, mean_snr, strict=True)
        for name, antennas, place, mean in names:
            slot = _slot(self.doppler, self.pilot_spacing, symbols, place)
            sizes = [(*batch, len(slot.data.shapes)), (*batch, self.pilot_groups(symbols))]
            sources = [of_antenna(name, i) for i in range(antennas)]
            unit = [complex_normal(streams.generator(f"motion {x}"), sizes[0]) for x in sources]
            weights = np.stack(unit, 2) * np.sqrt(mean)[..., None, None]
            pilot_noise = torch.stack([noise(f"pilots {x}", sizes[1]) for x in sources], 2)
            hops.append(slot.hop(torch.from_numpy(weights), mean, pilot_noise, noise.power))
        return ChannelState(*hops)


class _Slot(NamedTuple):
    """The correlation's eigenvectors at the data and at one node's pilots.

    `seen` is that basis rotated so that the pilots measure each weight separately, with the
    energies `strengths`. `matched` maps the received pilots to those measurements.
    """

    data: Span
    pilots: Span
    seen: Span
    matched: Span
    strengths: np.ndarray

    def hop(
        self, weights: Tensor, mean_snr: np.ndarray, pilot_noise: Tensor, noise_power: float
    ) -> Hop:
        """The gain that has these weights, and its Wiener interpolation from the pilots."""
        samples = self.pilots.expand(weights) + pilot_noise.cpu()
        prior = mean_snr[..., None, None]
        variance = torch.from_numpy(prior / (1 + prior * self.strengths / noise_power))
        mean = (self.matched.expand(samples) * (variance / noise_power)).to(torch.complex64)
        samples, weights = samples.to(torch.complex64), weights.to(torch.complex64)
        variance = variance.float()
        runs = (len(weights), -1, -1, -1)
        pilots = Pilots(samples, self.seen, mean, variance.expand(runs), mean)
        belief = Belief(self.seen.expand(mean), self.seen.spread(variance).expand(runs), pilots)
        return Hop(self.data.expand(weights), belief)


@lru_cache(maxsize=16)
def _slot(doppler: float, spacing: int, symbols: int, place: int) -> _Slot:
    starts = np.arange(symbols // spacing + 1) * (spacing + 2)
    shapes = eigenvectors(doppler, symbols + 2 * len(starts))
    data, pilots = np.delete(shapes, [*starts, *starts + 1], 1), shapes[:, starts + place]
    strengths, turn = np.linalg.eigh(pilots @ pilots.T)
    seen, matched = Span(turn.T @ data), Span(pilots.T @ turn)
    return _Slot(Span(data), Span(pilots), seen, matched, np.maximum(strengths, 0))


def eigenvectors(doppler: float, samples: int) -> np.ndarray:
    """Return E, [about 2 doppler + 9, samples], such that E.T @ E is the Jakes correlation matrix.

    J0 is the mean of cosines over the angles of arrival, and a few dozen angles give it exactly.
    """
    count = math.ceil(math.pi * doppler) + 12
    shifts = doppler * np.cos(np.pi / 2 * (np.arange(count) + 0.5) / count)
    phases = 2 * np.pi * np.outer(shifts, np.arange(samples) / samples)
    waves = np.concatenate([np.cos(phases), np.sin(phases)]) / math.sqrt(count)
    _, sizes, shapes = np.linalg.svd(waves, full_matrices=False)
    kept = (sizes[:, None] * shapes)[sizes**2 > _LEAST_POWER * samples]
    return kept * np.sign(kept[:, :1])  # The draws must not depend on LAPACK's signs.
