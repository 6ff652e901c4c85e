import math

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from vfdtorch import Link, Sweep, rows_of, simulate
from vfdtorch.channel import Channel, Geometry, Nakagami, Rayleigh, Rician
from vfdtorch.coding import Uncoded
from vfdtorch.relay import Direct

LAWS = [
    (Rayleigh(), stats.expon()),
    (Rician(0), stats.expon()),
    (Rician(3), stats.ncx2(2, 6, scale=1 / 8)),
    (Rician(50), stats.ncx2(2, 100, scale=1 / 102)),
    (Nakagami(0.5), stats.gamma(0.5, scale=2)),
    (Nakagami(3), stats.gamma(3, scale=1 / 3)),
]


def direct_ber(channel, snr_db):
    link = Link(Direct(), channel=channel, code=Uncoded(16))
    (row,) = rows_of(simulate(link, Sweep([snr_db], 4096, None), seed=1))
    return pytest.approx(row["ber"], abs=4 * row["ber_se"])


@pytest.mark.parametrize(("fading", "law"), LAWS)
def test_fades_follow_their_law(fading, law):
    fades = fading.draw(np.random.default_rng(0), (50_000,))
    assert stats.kstest(abs(fades) ** 2, law.cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(fades), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
    powers = np.array([1e-3, 0.5, 1, 2])
    assert fading.log_density(powers) == pytest.approx(law.logpdf(powers), abs=1e-7)


@pytest.mark.parametrize(("fading", "law"), [LAWS[2], LAWS[5]])
def test_uncoded_ber_meets_the_integral_over_the_law(fading, law):
    exact, _ = integrate.quad(lambda x: stats.norm.sf(math.sqrt(10 * x)) * law.pdf(x), 0, 30)
    assert exact == direct_ber(Channel(fading=fading), 10)


@pytest.mark.parametrize("fading", [Rayleigh(), Rician(3), Nakagami(2)])
@pytest.mark.parametrize("pilots", [1, 4])
def test_estimation_error_meets_its_closed_form(fading, pilots):
    link = Link(channel=Channel(0.01, fading=fading, pilots=pilots), code=Uncoded(2))
    true, estimate, claimed = link.draw(3.0, 4000).gains
    mean = 10 ** (torch.tensor([3, 13.6, 7.4, -6.4]) / 10)
    expected = mean / (1 + pilots * mean)
    error = true - estimate
    torch.testing.assert_close(error.abs().square().mean((1, 2)), expected, rtol=0.02, atol=0)
    torch.testing.assert_close(claimed[:, 0, 0], expected)
    correlation = (error * estimate.conj()).mean((1, 2)).abs() / (expected * mean).sqrt()
    assert correlation.max() < 0.015


def test_ber_with_an_estimated_channel_meets_its_closed_form():
    error = 10 / (1 + 2 * 10)
    snr = (10 - error) / (1 + error)
    assert (1 - math.sqrt(snr / (2 + snr))) / 2 == direct_ber(Channel(pilots=2), 10)


def test_receivers_count_the_estimation_error_as_noise():
    """Only then is an LLR's claimed error probability the true one."""
    link = Link(Direct(), channel=Channel(pilots=1), code=Uncoded(16))
    draws = link.draw(8.0, 2000)
    llr = link(draws).info
    errors = ((llr < 0) != draws.bits).float().mean()
    assert torch.sigmoid(-llr.abs()).mean().item() == pytest.approx(errors.item(), rel=0.04)


def test_each_relay_has_the_gains_of_its_own_position():
    geometry = Geometry([(1, 0), (3, 0)], destination=(4, 0), path_loss_exponent=2)
    mean = Channel(inter_relay=0.5, geometry=geometry).mean_snr(10, 3)[:, 0] / 10
    expected = [[1, 1, 1], [16, 16 / 9, 16], [16 / 9, 16, 16 / 9], [2, 2, 2]]
    assert mean == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Geometry([(0, 0), (1, 1)]), "share a place"),
        (lambda: Geometry([(0.5, 0)]), "two points"),
        (lambda: Channel(source_relay_db=3, geometry=Geometry([(0, 1), (1, 1)])), "geometry"),
        (lambda: Channel(pilots=0), "pilots"),
        (lambda: Nakagami(0.2), "at least 0.5"),
    ],
)
def test_impossible_channels_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
