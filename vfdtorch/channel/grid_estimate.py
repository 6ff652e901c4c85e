"""The LMMSE estimate of a hop's channel gains on the OFDM grid, and of the common phase error.

A "shape" is a basis function over time or frequency. The gains are a weighted sum of shapes.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from vfdtorch.channel.oscillator import Oscillator
from vfdtorch.channel.span import GridSpan
from vfdtorch.channel.state import Belief, Pilots, Rotation

_LEAST_POWER = 1e-9  # The weakest basis function that is kept, relative to the gain's power.
_TINY = 1e-9
_MOST_KEPT = 32


class Pooling(NamedTuple):
    """Slots with the same `ends`, [runs, frames], have the same frequency offset."""

    ends: Tensor
    causal: bool


class _Turning(NamedTuple):
    """The prior statistics of the phase step from one pilot symbol to the next."""

    correlation: Tensor  # The channel's correlation across each gap between pilots, [gaps].
    drift: float  # The variance that the offset gives.
    diffusion: float  # The variance that the phase noise gives.
    at_pilots: Tensor  # Maps the steps to the phases of the pilot symbols, [gaps, pilots].


class Grid(NamedTuple):
    """The channel's basis functions, rotated so that the pilots measure each weight separately."""

    span: GridSpan
    over_frequency: Tensor  # [the comb's subcarriers, shapes]
    over_time: Tensor  # [pilot symbols, shapes]
    frequency_strengths: Tensor
    time_strengths: Tensor
    turning: _Turning | None


_GRIDS: dict[tuple[object, ...], Grid] = {}


def grid_of(
    time: np.ndarray,
    frequency: np.ndarray,
    places: np.ndarray,
    comb: int,
    symbols: int,
    prefix: float,
    oscillator: Oscillator | None,
) -> Grid:
    """Return the cached `Grid` for these basis functions, [shapes, OFDM symbols or subcarriers]."""
    key = (*(x.tobytes() for x in (time, frequency, places)), comb, symbols, prefix, oscillator)
    if (found := _GRIDS.get(key)) is None:
        if len(_GRIDS) >= _MOST_KEPT:
            _GRIDS.clear()
        found = _GRIDS[key] = _grid(time, frequency, places, comb, symbols, prefix, oscillator)
    return found


@torch.inference_mode(False)
def _grid(
    time: np.ndarray,
    frequency: np.ndarray,
    places: np.ndarray,
    comb: int,
    symbols: int,
    prefix: float,
    oscillator: Oscillator | None,
) -> Grid:
    time, time_strengths = _turned(time, places)
    frequency, strengths = _turned(frequency + 0j, np.arange(comb, frequency.shape[1], 2))
    data, turning, rotation = np.delete(np.arange(time.shape[1]), places), None, None
    if oscillator is not None:
        ramps, between = _interpolation(places, time.shape[1], prefix, oscillator)
        rotation, gap = (
            (ramps[:, data], between[np.ix_(data, data)]),
            np.diff(places) * (1 + prefix),
        )
        correlation = (time[:, places[1:]] * time[:, places[:-1]]).sum(0)
        length = gap.mean() if len(gap) else 0.0
        variances = (oscillator.drift * length**2 + _TINY, oscillator.diffusion * length + _TINY)
        turning = _Turning(_real(correlation), *variances, _real(ramps[:, places]))
    return Grid(
        GridSpan(time[:, data], frequency, symbols, rotation),
        torch.from_numpy(frequency[:, comb::2].conj().T.copy()).to(torch.complex64),
        _real(time[:, places].T).to(torch.complex64),
        _real(strengths),
        _real(time_strengths),
        turning,
    )


def _real(x: np.ndarray) -> Tensor:
    return torch.tensor(x, dtype=torch.float32)


def _turned(shapes: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest basis with the same correlation that is orthogonal where it is `measured`."""
    _, sizes, fewest = np.linalg.svd(shapes, full_matrices=False)
    shapes = (sizes[:, None] * fewest)[sizes**2 > _LEAST_POWER * shapes.shape[1]]
    strengths, turn = np.linalg.eigh(shapes[:, measured] @ shapes[:, measured].conj().T)
    return turn.conj().T @ shapes, np.maximum(strengths, 0)


def _interpolation(
    places: np.ndarray, symbols: int, prefix: float, oscillator: Oscillator
) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's phase for a unit step over each gap, and the covariance of the residual."""
    index = np.arange(symbols)
    ramps = ((index - places[:-1, None]) / np.diff(places)[:, None]).clip(0, 1)
    pick = np.eye(symbols)[places]
    rest = np.eye(symbols) - pick[0] - ramps.T @ np.diff(pick, axis=0)
    elapsed = index * (1 + prefix)
    # A symbol's mean phase has a sixth of a useful length's variance less than an instant's.
    wiener = np.minimum.outer(elapsed, elapsed) - np.eye(symbols) / 6
    covariance = oscillator.diffusion * wiener + oscillator.drift * np.outer(elapsed, elapsed)
    return ramps - ramps[:, places].mean(1, keepdims=True), rest @ covariance @ rest.T


def estimate(
    grid: Grid, samples: Tensor, mean_snr: Tensor, noise_var: Tensor, pooling: Pooling
) -> Belief:
    """`samples` are received over sent pilots, [runs, frames, antennas, pilot symbols, comb]."""
    prior, noise_var = mean_snr[..., None, None, None], noise_var[..., None, None, None]
    measured, rotation = samples @ grid.over_frequency, None
    if grid.turning is not None:
        steps, variances = _steps(grid, measured, prior, noise_var, pooling)
        angle = steps @ grid.turning.at_pilots
        measured = measured * torch.polar(torch.ones_like(angle), -angle).unsqueeze(-1)
        angle = grid.span.angles(steps)
        rotation = Rotation(angle, variances, angle)
    strengths = grid.frequency_strengths[:, None] * grid.time_strengths
    variance = prior / (1 + prior * strengths / noise_var)
    mean = ((measured.mT @ grid.over_time) * (variance / noise_var)).flatten(-2)
    pilots = Pilots(samples.flatten(-2), grid.span, mean, variance.flatten(-2), mean, rotation)
    return pilots.belief()


def _steps(
    grid: Grid, measured: Tensor, prior: Tensor, noise_var: Tensor, pooling: Pooling
) -> tuple[Tensor, Tensor]:
    """The phase from each pilot symbol to the next, and its variance: [runs, frames, 1, gaps].

    Each piece of evidence is a complex c, which stands for the density exp(2 Re(c exp(-j phase))).
    The frequency offset is constant over a run, so all slots of one pair of nodes first estimate it
    together.
    """
    assert grid.turning is not None
    correlation, drift, diffusion, _ = grid.turning
    signal, rho = prior * grid.frequency_strengths, correlation[:, None]
    weights = rho * prior / ((noise_var + (1 - rho) * signal) * (noise_var + (1 + rho) * signal))
    products = measured[..., 1:, :] * measured[..., :-1, :].conj()
    evidence = (products * weights).sum((2, 4)).unsqueeze(2)
    of_offset = (evidence / (1 + 2 * diffusion * evidence.abs())).sum((2, 3))
    same = one_hot(pooling.ends) * of_offset[..., None]
    pooled = same.cumsum(1) if pooling.causal else same.sum(1, keepdim=True).expand_as(same)
    pooled = pooled.gather(2, pooling.ends[..., None]).unsqueeze(-1) + 1 / (2 * drift)
    both = evidence * pooled.sgn().conj() + 1 / (2 * diffusion + 1 / pooled.abs())
    return pooled.angle() + both.angle(), (1 / (2 * both.abs())).clamp(max=np.pi**2 / 3)
