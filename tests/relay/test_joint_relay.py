import pytest
import torch

from vfdtorch import Link, Sweep, compare, qam, simulate
from vfdtorch.coding import SerialCode
from vfdtorch.relay import Always, JointRelay, LlrThreshold, Oracle, SquareDeviation

CODE = SerialCode(128)


def relayed(selector, relay, snr_db=6.0, **parts):
    link = Link(selector, relay=relay, code=CODE, frames=6, **parts)
    draws = link.draw(snr_db, 64)
    return link.run_relays(draws, link.transmit(draws))


def test_the_joint_relay_beats_the_papers_on_shared_runs():
    links = {"paper": Link(code=CODE), "joint": Link(Always(), relay=JointRelay(), code=CODE)}
    (row,) = compare(simulate(links, Sweep([12], 256, None))).ratios
    assert row["ratio_high"] < 0.5


@pytest.mark.parametrize("selector", [SquareDeviation(0.5), LlrThreshold(1.5, "decoder"), Oracle()])
def test_selectors_hold_back_the_joint_relays_errors(selector):
    chosen, everything = (relayed(x, JointRelay()) for x in (selector, Always()))
    assert chosen.wrong.sum() < 0.7 * everything.wrong.sum()
    assert chosen.sent.float().mean() > 0.5


def test_decoding_the_other_relay_too_leaves_fewer_wrong_symbols():
    once, twice = (relayed(Always(), JointRelay(passes=n)).wrong.sum() for n in (1, 2))
    assert twice < once


@pytest.mark.parametrize("order", [4, 16])
def test_soft_symbols_keep_the_power_limit(order):
    soft = relayed(Always(), JointRelay(soft=True), 0.0, modulation=qam(order)).signal
    assert 0.3 < soft.abs().square().mean() < 0.98
    assert soft.abs().max() <= qam(order).points.abs().max() + 1e-6


def test_a_mean_symbol_is_the_sum_over_the_points():
    llr, constellation = 3 * torch.randn(4, dtype=torch.float64), qam(16)
    chances = (-torch.tensor(constellation.labels).double() @ llr).softmax(0)
    expected = (chances * constellation.points).sum()
    torch.testing.assert_close(constellation.mean_symbol(llr)[0], expected)
