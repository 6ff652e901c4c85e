"""95% intervals for error rates, with runs as the independent samples."""

import math
from typing import NamedTuple

from scipy.special import gammaincinv

from vfdtorch.montecarlo.tallies import MAX_RELATIVE_ERROR, Tally

Z95 = 1.959964
UNSEEN = 3.689  # The 97.5% bound on the mean of a count that came out as zero.


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    standard_error: float


def bit_error_rate(tally: Tally, frames: int, info_bits: int) -> Estimate:
    return _rate(tally, tally.bit_sum, tally.bit_squares, frames * info_bits, max(1, info_bits / 2))


def frame_error_rate(tally: Tally, frames: int) -> Estimate:
    return _rate(tally, tally.frame_sum, tally.frame_squares, frames, 1.0)


def spread(total: float, squares: float, runs: int) -> float:
    """The variance of a sum over runs, from the sum and the sum of squares."""
    return max(squares - total * total / runs, 0.0) * runs / (runs - 1) if runs > 1 else squares


def _rate(tally: Tally, total: float, squares: float, per_run: int, lost_frame: float) -> Estimate:
    """A gamma interval, which follows the skew of a sum of a few unequal failures.

    The upper end allows for one more failed run than was seen. Its size blends the failures
    seen, weighted by size, with one that loses a whole frame. So without errors the bound is
    3.7 lost frames, and with many the interval tends to the normal one.
    """
    failed, scale = tally.failed_runs, tally.runs * per_run
    variance = spread(total, squares, tally.runs)
    extra = lost_frame
    if total > 0:
        extra = (failed * squares / total + lost_frame * tally.failed_weight / failed) / (
            failed + 1
        )
    low = _gamma_quantile(total, variance, 0.025)
    if total and variance <= 1e-12 * squares:  # Equal failures do not imply a variance of zero.
        low = max(total - UNSEEN * min(lost_frame, total / tally.runs), 0.0)
    high = _gamma_quantile(total + extra, variance + extra * extra, 0.975)
    # Weights can lift a rate that is near 1 above it.
    return Estimate(*(min(x / scale, 1.0) for x in (total, low, high, math.sqrt(variance))))


def is_reliable(tally: Tally, rate: str) -> bool:
    """Whether the interval of this rate can be trusted.

    A heavily weighted run with a few wrong bits can dominate the FER and leave the BER alone.
    """
    error = math.sqrt(spread(tally.frame_sum, tally.frame_squares, tally.runs))
    return tally.reliable and (rate == "ber" or error <= MAX_RELATIVE_ERROR * tally.frame_sum)


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    if mean <= 0 or variance <= 0:
        return mean
    return float(gammaincinv(mean * mean / variance, level)) * variance / mean
