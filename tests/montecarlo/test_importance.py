import math

import numpy as np
import pytest

from vfdtorch import Link, Sweep, compare, qam, rows_of, simulate, table
from vfdtorch.channel import Channel, Geometry, Nakagami, Rayleigh, Rician
from vfdtorch.coding import SerialCode, Uncoded
from vfdtorch.montecarlo.importance import CHANCES, Proposal, collisions
from vfdtorch.montecarlo.records import MAX_WEIGHT
from vfdtorch.relay import Always, Crc, Direct, JointRelay, Perfect
from vfdtorch.report.plots import rate_figure


@pytest.mark.parametrize(
    ("channel", "order"),
    [
        (Channel(fading=Rayleigh()), 4),
        (Channel(0.0, fading=Rician(20)), 2),
        (Channel(fading=Nakagami(0.5)), 16),
        (Channel(fading=Nakagami(3), geometry=Geometry([(0.2, 0), (0.7, 0.1)])), 64),
    ],
)
def test_weights_restore_the_true_law(channel, order):
    random, mean = np.random.default_rng(0), channel.mean_snr(20, 3)
    plain = channel.fading.draw(random, (4, 60_000, 3)) * np.sqrt(mean)
    proposal = Proposal(channel.fading, qam(order), mean)
    gains = proposal.draw(random, plain)
    weights = proposal.weights(gains)
    assert CHANCES.sum() == pytest.approx(1) and 0 <= weights.min() < weights.max() <= MAX_WEIGHT
    for event in (
        lambda x: np.ones(x.shape[1]),
        lambda x: abs(x[0, :, 1]) ** 2 < 50,
        lambda x: abs(x[0, :, 1] - x[2, :, 0]) < 8,
        lambda x: abs(x[2, :, 1] + x[0, :, 2]) < 8,
        lambda x: abs(x[1, :, 2] - 1j * x[3, :, 1]) < 25,
    ):
        gap = weights * event(gains) - event(plain)
        assert abs(gap.mean()) <= 4 * gap.std() / math.sqrt(len(gap)) + 5e-5


def test_qpsk_collides_at_sixteen_ratios():
    ratios, _ = collisions(qam(4))
    assert sorted(abs(ratios) ** 2) == pytest.approx(np.repeat([0.25, 0.5, 1, 2], 4), abs=1e-4)


def test_the_interval_covers_the_closed_form_at_50_db():
    exact = (1 - math.sqrt(1e5 / (2 + 1e5))) / 2
    link, sweep = Link(Direct(), code=Uncoded(16), frames=4), Sweep([50], 256, None, True)
    rows = [rows_of(simulate(link, sweep, seed=seed, threads=1))[0] for seed in range(200)]
    assert sum(x["ber_low"] <= exact <= x["ber_high"] for x in rows) >= 180
    assert np.mean([x["ber"] for x in rows]) == pytest.approx(exact, rel=0.05)
    assert np.median([x["variance_gain"] for x in rows]) > 1000


def test_weighted_and_plain_estimates_agree():
    link = Link(code=SerialCode(32), frames=3, channel=Channel(pilots=4))
    links = {
        "paper": link,
        "perfect": link.with_parts(selector=Perfect()),
        "crc": link.with_parts(selector=Crc()),
        "joint": link.with_parts(selector=Always(), relay=JointRelay()),
    }
    plain = simulate(links, Sweep([14], 16384, None), threads=1)
    weighted = simulate(links, Sweep([14], 8192, None, True), seed=1, threads=1)
    for a, b in zip(rows_of(plain), rows_of(weighted), strict=True):
        for rate in ("ber", "fer"):
            assert abs(a[rate] - b[rate]) < 3.5 * math.hypot(a[f"{rate}_se"], b[f"{rate}_se"])
        assert a["forwarded"] == pytest.approx(b["forwarded"], abs=0.02)
    for a, b in zip(compare(plain).ratios, compare(weighted).ratios, strict=True):
        assert a["ratio_low"] < b["ratio_high"] and b["ratio_low"] < a["ratio_high"]

    assert "importance" in table(weighted) and "importance" not in table(plain)
    assert (
        "importance" in rate_figure(rows_of(weighted)).axes[0].get_legend().get_title().get_text()
    )
    plain.merge(weighted)
    assert len({row["label"] for row in rows_of(plain)}) == 8


def test_a_point_that_rests_on_few_runs_is_flagged():
    link = Link(Perfect(), code=SerialCode(32), frames=3)
    few, many = (rows_of(simulate(link, Sweep([30], n, None, True)))[0] for n in (32, 4096))
    assert (few["reliable"], many["reliable"]) == (0, 1)
    assert many["effective_failed_runs"] < many["failed_runs"] and many["largest_share"] < 0.2
