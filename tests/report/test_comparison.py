import numpy as np
import pytest

from vfdtorch import compare
from vfdtorch.montecarlo.records import Block, Curve, Results
from vfdtorch.montecarlo.rows import derived, with_flag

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


def rarely_different(seed, extra):
    """The second fails where the first does, and on a further share `extra` of as many runs."""
    random = np.random.default_rng(seed)
    settings = {"frames": 1, "code": {"info_bits": 100}, "sweep": {}}
    curves = [Curve(name, name, "any", settings | {"name": name}) for name in ("first", "second")]
    results = Results(curves)
    for snr, rate in ((0, 0.5), (5, 0.2)):
        chance, size = random.random(200), random.integers(10, 40, 200)
        for curve, scale in zip(curves, (1, 1 + extra), strict=True):
            failed = np.flatnonzero(chance < rate * scale)
            listed = np.stack([failed, size[failed], np.ones_like(failed)])
            results.add(Block(curve.task, seed, snr, 0, 200, listed, None, (200, 0, 0, 0, 0)))
    return results


@pytest.mark.parametrize("extra", [0.01, 0.05, 0.1])
def test_intervals_cover_curves_that_rarely_differ(extra):
    rows = [compare(rarely_different(seed, extra)).ratios[-1] for seed in range(200)]
    assert np.mean([x["ratio_low"] <= 1 + extra <= x["ratio_high"] for x in rows]) >= 0.92


def test_a_gain_between_equal_counts_has_a_width():
    row = compare(rarely_different(0, 0.0), target_ber=0.08).summary[1]
    assert row["gain_db"] == 0 and row["gain_db_low"] < -0.1 and row["gain_db_high"] > 0.1


def test_a_point_that_one_run_rules_serves_no_slope():
    results = synthetic(0, snrs=(10,))
    curve, sizes = results.curves[0], np.array([50] + [5] * 39)
    listed = np.stack([np.arange(40), sizes, np.ones(40, dtype=int)])
    results.add(Block(curve.task, 0, 13, 0, RUNS, listed, None, (RUNS, 0, 0, 0, 0)))
    tally = results.tally(curve.task, 13)
    assert tally.effective_failed_runs > 10 and not tally.reliable
    assert compare(results).summary[0]["slope"] is None


def bent(thin):
    """BERs of 0.1, 0.05, 0.001 and 0.0001. The curve `thin` has few runs at 4 dB."""
    settings = {"frames": 1, "code": {"info_bits": 100}, "sweep": {}}
    curves = [Curve(name, name, "any", settings | {"name": name}) for name in ("first", "second")]
    results = Results(curves)
    for curve in curves:
        for snr, runs in ((0, 100), (4, 200), (8, 10_000), (12, 100_000)):
            runs, failed = (8, 4) if (curve.label, snr) == (thin, 4) else (runs, 100)
            listed = np.stack([np.arange(failed), np.full(failed, 10), np.ones(failed, int)])
            results.add(Block(curve.task, 0, snr, 0, runs, listed, None, (runs, 0, 0, 0, 0)))
    return results


def test_a_crossing_is_never_read_past_an_unreliable_point():
    """The chord from 0 to 8 dB would meet 0.01 at 4 dB, and show a gain of 1.6 dB."""
    whole, thin = compare(bent("second"), target_ber=0.01).summary
    assert whole["snr_at_target_db"] == pytest.approx(4 + 4 * np.log(5) / np.log(50))
    assert thin["snr_at_target_db"] is None and thin["gain_db"] is None
    assert thin["note"] == "unreliable at 4 dB, next to the target"
    thin, whole = compare(bent("first"), target_ber=0.01).summary
    assert thin["note"] == "reference; unreliable at 4 dB, next to the target"
    assert whole["gain_db"] is None and "reference is unreliable at 4 dB" in whole["note"]
    far = compare(bent("second"), target_ber=10**-3.5).summary[1]
    assert far["snr_at_target_db"] == pytest.approx(10) and far["gain_db"] == 0


def test_a_run_that_dominates_only_the_fer_flags_only_the_fer():
    """Forty runs lose a frame with 100 errors. One more, of 50 times the weight, has one error."""
    results, failed = synthetic(0, snrs=(10, 13)), np.arange(41)
    listed = np.stack([failed, np.where(failed, 100, 1), np.ones_like(failed)])
    weights = np.where(failed, 0.2, 10.0)
    for curve in results.curves:
        results.add(Block(curve.task, 0, 16, 0, RUNS, listed, weights, (RUNS, 0, 0, 0, 0)))
    for rate, flagged in (("ber", False), ("fer", True)):
        out = compare(results, rate=rate)
        assert out.ratios[-1]["reliable"] != flagged
        assert out.summary[0]["slope_to_db"] == (13 if flagged else 16)
        row = derived(results.tally(curve.task, 16), 1, 100, weighted=True)
        assert with_flag(row, rate).endswith("?") == flagged
