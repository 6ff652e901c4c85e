"""Frequency-selective fading, in which each OFDM subcarrier has its own channel gain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.fading import Rayleigh, complex_normal
from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.links import Channel, Gains
from vfdtorch.channel.mobile import eigenvectors
from vfdtorch.channel.state import ChannelState
from vfdtorch.channel.streams import of_antenna
from vfdtorch.channel.tdl import LINE_OF_SIGHT, TDL
from vfdtorch.core.checks import SettingError, choice, number
from vfdtorch.core.part import Need

_MOST_OUTSIDE_PREFIX = 0.01


@dataclass(frozen=True)
class Multipath(Channel):
    """Frequency-selective fading from a tapped delay line. It needs OFDM.

    Subcarrier k has the fading coefficient `sum_i a_i exp(-j 2 pi k spacing tau_i)`, where path i
    has the delay `tau_i`. Each hop, antenna and slot has independent path gains `a_i`, whose mean
    powers add up to 1. All paths are assumed to lie within the cyclic prefix. A hop's gains have
    the shape [runs, frames, antennas, m].

    The other arguments are those of `Channel`, except that `pilots` and `fading` cannot be changed.

    Args:
        profile: The power delay profile. "exponential" has a Rayleigh path at each sample of the
            cyclic prefix, with a power proportional to exp(-tau / `delay_spread`). "tdl_a" to
            "tdl_e" are the profiles of 3GPP TR 38.901.
        delay_spread: The delay spread in seconds, from 0 to 1, which scales the profile.
        doppler: The maximum Doppler frequency times the slot duration, in cycles per slot from 0 to
            32. The channel is constant within one OFDM symbol.

    Examples:
        The correlation between subcarriers is the Fourier transform of the power delay profile.
        Here they are 4 subcarriers apart.

        >>> from vfdtorch import Link
        >>> from vfdtorch.coding import Uncoded
        >>> link = Link(channel=Multipath(delay_spread=1.5e-7), code=Uncoded(128))
        >>> h = link.draw(0.0, runs=100).gains.direct.true
        >>> measured = (h[..., 4:] * h[..., :-4].conj()).mean().abs() / h.abs().square().mean()
        >>> delays, powers = link.channel.paths(link.waveform)
        >>> theory = abs(powers @ np.exp(-2j * np.pi * 4 * link.waveform.spacing * delays))
        >>> print(f"measured {measured:.2f}, theory {theory:.2f}")
        measured 0.65, theory 0.65
    """

    profile: str = "exponential"
    delay_spread: float = 1.5e-7
    doppler: float = 0.0

    needs = frozenset({Need.OFDM})
    is_block_fading = False

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("profile", self.profile, ("exponential", *TDL))
        object.__setattr__(self, "delay_spread", number("delay_spread", self.delay_spread, 0, 1))
        object.__setattr__(self, "doppler", number("doppler", self.doppler, 0, 32))
        if type(self.fading) is not Rayleigh:
            raise SettingError("fading", self.fading, "the paths fade as the profile says.")

    def paths(self, ofdm: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the paths' delays in seconds and their mean powers, each [paths], under `ofdm`."""
        if self.profile in TDL:
            delays, powers_db = map(np.array, TDL[self.profile])
            delays, powers = delays * self.delay_spread, 10 ** (powers_db / 10)
        else:
            last = math.floor(ofdm.subcarriers * ofdm.prefix + 1e-9)
            delays = np.arange(last + 1) / (ofdm.subcarriers * ofdm.spacing)
            powers = np.exp(-delays / max(self.delay_spread, 1e-300))
        return delays, powers / powers.sum()

    def cautions(self, link: Any) -> Iterator[str]:
        ofdm = link.waveform
        prefix, (delays, powers) = ofdm.prefix / ofdm.spacing, self.paths(ofdm)
        late = powers[delays > prefix * (1 + 1e-9)].sum()
        if self.profile not in TDL and self.delay_spread:  # The profile is cut at the prefix.
            late = math.exp(-len(delays) / (ofdm.subcarriers * ofdm.spacing * self.delay_spread))
        places = ofdm.pilot_places(link.symbols)
        gap = np.diff(places).max() if len(places) > 1 else ofdm.symbols_in_slot(link.symbols)
        if link.estimates_gains and self.doppler * gap > ofdm.symbols_in_slot(link.symbols) / 2:
            yield (
                f"channel.doppler={self.doppler:g} turns a path by more than half a cycle between "
                "two pilot symbols, which they cannot follow. Raise waveform.pilot_symbols."
            )
        if late > _MOST_OUTSIDE_PREFIX:
            yield (
                f"{late:.1%} of the paths' power lies beyond the cyclic prefix of {prefix:.3g} s, "
                "and the interference that it would cause is left out. Raise waveform.prefix, or "
                "lower waveform.spacing or channel.delay_spread."
            )

    def shapes(self, ofdm: Any, symbols: int) -> tuple[np.ndarray, np.ndarray]:
        delays, powers = self.paths(ofdm)
        steering = _steering(tuple(delays * ofdm.spacing), ofdm.subcarriers)
        time = eigenvectors(self.doppler, symbols) if self.doppler else np.ones((1, symbols))
        return time, np.sqrt(powers)[:, None] * steering

    def on_grid(
        self, ofdm: Any, symbols: int, first: Gains, mean_snr: np.ndarray, noise: ReceiverNoise
    ) -> list[Tensor]:
        time, frequency = self.shapes(ofdm, symbols)
        table, batch, hops = (
            torch.from_numpy(frequency).to(torch.complex64),
            first.true.shape[1:],
            [],
        )
        for name, antennas, mean in zip(ChannelState._fields, self.antennas, mean_snr, strict=True):
            names = (f"paths {of_antenna(name, i)}" for i in range(antennas))
            each = [self._fades(noise.streams.generator(x), batch, time, len(table)) for x in names]
            fades = np.stack(each, 2) * np.sqrt(mean)[..., None, None, None]
            hops.append(torch.from_numpy(fades).to(torch.complex64) @ table)
        return hops

    def _fades(
        self, random: np.random.Generator, batch: tuple[int, ...], time: np.ndarray, paths: int
    ) -> np.ndarray:
        """Draw path gains of unit mean power, [runs, frames, OFDM symbols or 1, paths]."""
        fades = complex_normal(random, (*batch, len(time), paths))
        fades = time.T @ fades if self.doppler else fades
        if self.profile in LINE_OF_SIGHT:  # The direct path arrives from a random direction.
            phase, direction = 2 * np.pi * random.random((2, *batch, 1))
            cycles = self.doppler * np.cos(direction) * np.arange(fades.shape[-2]) / time.shape[1]
            fades[..., 0] = np.exp(1j * (phase + 2 * np.pi * cycles))
        return fades


@lru_cache(maxsize=16)
def _steering(delays: tuple[float, ...], subcarriers: int) -> np.ndarray:
    """Each path's frequency response, [paths, subcarriers], for delays in useful symbol lengths."""
    return np.exp(-2j * np.pi * np.outer(delays, np.arange(subcarriers) - subcarriers // 2))
