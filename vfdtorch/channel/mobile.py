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

_LEAST_POWER = 1e-10  # Of an eigenvector that is kept, over the gain's.
_PILOT_PLACES = (0, 0, 1, 1)  # In a group, of the node that sends on each hop.


@dataclass(frozen=True)
class MobileChannel(Channel):
    """Samples d apart have the correlation J0(2 pi `doppler` d / samples in a slot).

    A slot of m symbols has m // `pilot_spacing` + 1 groups of two pilots: the source's and then
    the sending relay's, each alone on the air. Slots and links are independent.

    The other arguments are those of `Channel`. Gains are [runs, frames, antennas, m].

    Args:
        doppler: In cycles a slot.
        pilot_spacing: Data symbols between two groups.

    Examples:
        >>> MobileChannel(pilot_spacing=32).pilot_groups(512)
        17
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

    `seen` has them turned so that the pilots measure each weight apart from the others, with
    these `strengths`, and `matched` takes the pilots to those measurements.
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
    """E, [about 2 doppler + 9, samples], such that E.T @ E is the correlation.

    J0 is the mean of cosines over the angles of arrival, and a few dozen angles give it exactly.
    """
    count = math.ceil(math.pi * doppler) + 12
    shifts = doppler * np.cos(np.pi / 2 * (np.arange(count) + 0.5) / count)
    phases = 2 * np.pi * np.outer(shifts, np.arange(samples) / samples)
    waves = np.concatenate([np.cos(phases), np.sin(phases)]) / math.sqrt(count)
    _, sizes, shapes = np.linalg.svd(waves, full_matrices=False)
    kept = (sizes[:, None] * shapes)[sizes**2 > _LEAST_POWER * samples]
    return kept * np.sign(kept[:, :1])  # The draws must not depend on LAPACK's signs.
