import numpy as np
import pytest

from vfdtorch import compare
from vfdtorch.montecarlo.records import Block, Curve, Results

RUNS = 4000


def synthetic(seed, snrs=(10, 13, 16, 19)):
    """Both fail at a rate of 1/SNR. The second needs half the SNR, on shared draws."""
    random = np.random.default_rng(seed)
    settings = {"frames": 1, "code": {"info_bits": 100}, "sweep": {}}
    curves = [Curve(name, name, "any", settings | {"name": name}) for name in ("plain", "better")]
    results = Results(curves)
    for snr in snrs:
        chance, size = random.random(RUNS), random.integers(1, 40, RUNS)
        for curve, scale in zip(curves, (1, 0.5), strict=True):
            failed = np.flatnonzero(chance < 3 * scale * 10 ** (-snr / 10))
            listed = np.stack([failed, size[failed], np.ones_like(failed)])
            results.add(Block(curve.task, seed, snr, 0, RUNS, listed, None, (RUNS, 0, 0, 0, 0)))
    return results


def test_intervals_cover_the_known_ratio_gain_and_slope():
    out = [compare(synthetic(seed), target_ber=0.02) for seed in range(200)]
    for name, truth, rows in [
        ("ratio", 0.5, [x.ratios[-1] for x in out]),
        ("gain_db", 3.0103, [x.summary[1] for x in out]),
        ("slope", 1.0, [x.summary[1] for x in out]),
    ]:
        covered = np.mean([x[f"{name}_low"] <= truth <= x[f"{name}_high"] for x in rows])
        assert 0.9 <= covered < 0.995, name


def test_a_target_outside_the_data_is_not_extrapolated():
    comparison = compare(synthetic(0), target_ber=1e-5)
    assert comparison.summary[1]["gain_db"] is None and "not reached" in str(comparison)


def test_an_unknown_reference_is_named():
    with pytest.raises(ValueError, match="Did you mean 'plain'"):
        compare(synthetic(0), "plane")
