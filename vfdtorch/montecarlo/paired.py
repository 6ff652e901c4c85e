"""Comparisons between curves, with the correlation of their shared runs taken into account."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from vfdtorch.montecarlo.intervals import UNSEEN, Z95, is_reliable, spread
from vfdtorch.montecarlo.records import Curve, Results

_MIN_FAILED_RUNS = 5


class Interval(NamedTuple):
    """A value with its 95% interval. What the data cannot give is None."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class _Shared(NamedTuple):
    """Sums of two curves' per-run error rates x and y, over the runs that both simulated."""

    runs: int
    failed: int  # The smaller of the two curves' numbers of failed runs.
    x: float
    y: float
    xx: float
    xy: float
    yy: float


def _per_run(curve: Curve, rate: str) -> int:
    """The bits or the frames of one run."""
    return curve.frames * (curve.info_bits if rate == "ber" else 1)


def _shared(results: Results, a: Curve, b: Curve, snr_db: float, rate: str) -> _Shared:
    runs, failed, sums, products = 0, np.zeros(2), np.zeros(2), np.zeros((2, 2))
    theirs = results.blocks(b.task, snr_db) if a.settings["sweep"] == b.settings["sweep"] else {}
    sizes = np.array([[_per_run(curve, rate)] for curve in (a, b)])
    for key, block in results.blocks(a.task, snr_db).items():
        if key in theirs:
            both = min(block.runs, theirs[key].runs)
            rates = np.stack([x.contributions(both, rate) for x in (block, theirs[key])]) / sizes
            runs, failed = runs + both, failed + (rates > 0).sum(1)
            sums, products = sums + rates.sum(1), products + rates @ rates.T
    return _Shared(runs, int(failed.min()), *sums.tolist(), *products.flatten()[[0, 1, 3]].tolist())


def _log_ratio_variance(s: _Shared) -> float:
    return max(s.xx / s.x**2 - 2 * s.xy / (s.x * s.y) + s.yy / s.y**2, 0.0)


def _unseen_variance(s: _Shared) -> float:
    """Extra variance for rare runs on which the curves differ, which may not have been drawn.

    If none was drawn, it allows for 3.7 failures of the usual size. It shrinks as more are seen.
    """
    if not (s.x and s.y):
        return 0.0
    floor = (UNSEEN / Z95 * max(s.xx / s.x**2, s.yy / s.y**2)) ** 2
    return floor * floor / (floor + _log_ratio_variance(s))


def ber_ratio(
    results: Results, a: Curve, b: Curve, snr_db: float, rate: str = "ber"
) -> tuple[int, Interval]:
    """The number of shared runs, and a's rate over b's on them, by the delta method on its log."""
    s = _shared(results, a, b, snr_db, rate)
    if not s.y:
        return s.runs, Interval()
    if s.failed < _MIN_FAILED_RUNS:
        return s.runs, Interval(s.x / s.y)
    variance = _log_ratio_variance(s) + _unseen_variance(s)
    freedom = max(min(s.x**2 / s.xx, s.y**2 / s.yy) - 1, 1.0)
    factor = math.exp(stdtrit(freedom, 0.975) * math.sqrt(variance * s.runs / (s.runs - 1)))
    return s.runs, Interval(s.x / s.y, s.x / s.y / factor, s.x / s.y * factor)


class _Point(NamedTuple):
    snr_db: float
    runs: int
    log_rate: float
    variance: float


def _points(results: Results, curve: Curve, rate: str) -> list[_Point]:
    """The reliable points, whose logarithm is about normal."""
    points = []
    for snr in results.snrs(curve.task):
        t = results.tally(curve.task, snr)
        if is_reliable(t, rate):
            of_bits, of_frames = (t.bit_sum, t.bit_squares), (t.frame_sum, t.frame_squares)
            total, squares = of_bits if rate == "ber" else of_frames
            value = total / (t.runs * _per_run(curve, rate))
            variance = spread(total, squares, t.runs) / total**2
            points.append(_Point(snr, t.runs, math.log(value), variance))
    return points


def _crossing(
    results: Results, curve: Curve, ber: float, rate: str
) -> tuple[float, dict[_Point, float]] | None:
    """The SNR at which the curve falls through `ber`, and its derivative by each log rate.

    It is read only between neighbours. A chord past an unreliable point would cut off the bend.
    """
    neighbours = set(pairwise(results.snrs(curve.task)))
    for before, after in pairwise(_points(results, curve, rate)):
        if (before.snr_db, after.snr_db) not in neighbours:
            continue
        drop = before.log_rate - after.log_rate
        if drop > 0 and before.log_rate >= math.log(ber) >= after.log_rate:
            part, step = (before.log_rate - math.log(ber)) / drop, after.snr_db - before.snr_db
            slopes = {before: step * (1 - part) / drop, after: step * part / drop}
            return before.snr_db + part * step, slopes
    return None


def unreliable_at(results: Results, curve: Curve, ber: float, rate: str = "ber") -> list[float]:
    """The SNRs of the unreliable points among the first two that lie around `ber`."""
    tallies = {snr: results.tally(curve.task, snr) for snr in results.snrs(curve.task)}
    excess = {
        snr: (t.bit_sum if rate == "ber" else t.frame_sum) - ber * t.runs * _per_run(curve, rate)
        for snr, t in tallies.items()
    }
    around = next((x for x in pairwise(excess) if excess[x[0]] >= 0 >= excess[x[1]]), ())
    return [snr for snr in around if not is_reliable(tallies[snr], rate)]


def _normal(value: float, variance: float) -> Interval:
    half = Z95 * math.sqrt(max(variance, 0.0))
    return Interval(value, value - half, value + half)


def snr_at(results: Results, curve: Curve, ber: float, rate: str = "ber") -> float | None:
    """By interpolation of the log rate between two reliable neighbours. It never extrapolates."""
    crossing = _crossing(results, curve, ber, rate)
    return None if crossing is None else crossing[0]


def gain_db(results: Results, a: Curve, b: Curve, ber: float, rate: str = "ber") -> Interval:
    """How much less SNR `a` needs than `b` to bring `rate` down to `ber`."""
    first, second = _crossing(results, a, ber, rate), _crossing(results, b, ber, rate)
    if first is None or second is None:
        return Interval()
    variance = sum(d * d * p.variance for _, slopes in (first, second) for p, d in slopes.items())
    for p, d in first[1].items():
        for q, e in second[1].items():
            if p.snr_db == q.snr_db and (s := _shared(results, a, b, p.snr_db, rate)).runs > 1:
                covariance = (s.xy - s.x * s.y / s.runs) * s.runs / (s.runs - 1)
                variance -= (
                    2 * d * e * covariance / (p.runs * q.runs * math.exp(p.log_rate + q.log_rate))
                )
                variance += d * e * _unseen_variance(s)
    return _normal(second[0] - first[0], variance)


def diversity_slope(
    results: Results, curve: Curve, span_db: float, rate: str = "ber"
) -> tuple[Interval, list[float]]:
    """Decades of the rate per 10 dB over the curve's last `span_db`, and the SNRs that it used."""
    points = _points(results, curve, rate)
    points = [p for p in points if p.snr_db >= points[-1].snr_db - span_db]
    if len(points) < 2:
        return Interval(), []
    snr, _, log_rate, variance = np.array(points).T
    # Unweighted, since weights would favour the low SNRs, where the curve is still bending.
    centred = (snr - snr.mean()) * math.log(10) / 10
    coefficients = -centred / (centred @ centred)
    return _normal(float(coefficients @ log_rate), coefficients**2 @ variance), snr.tolist()
