import math

import pytest
import torch

from vfdtorch import theory
from vfdtorch.coding import SerialCode


def test_the_recursion_agrees_with_a_simulation_under_its_own_assumptions():
    snr, interference, epsilon, frames = 20.0, 12.0, 0.25, 6
    sent, shares = torch.zeros(400_000, dtype=torch.bool), []
    for _ in range(frames):
        x, noise = torch.randn(2, len(sent), dtype=torch.complex64)
        variance = 1 + interference * sent
        y = snr**0.5 * x + variance.sqrt() * noise
        sent = (snr**0.5 / (snr + variance) * y - x).abs() ** 2 <= epsilon
        shares.append(sent.float().mean().item())
    assert shares[0] == pytest.approx(theory.selection_probability(epsilon, snr).item(), abs=1e-3)
    wanted = theory.mean_selection_probability(epsilon, snr / (1 + interference), snr, frames)
    assert sum(shares) / frames == pytest.approx(wanted.item(), abs=1e-3)


@pytest.mark.parametrize(("epsilon", "recursion"), [(0.25, True), (0.5, False)])
def test_both_readings_give_the_papers_crossover(epsilon, recursion):
    p_c = theory.high_snr_selection_probability(epsilon, 1.0, 20, recursion)
    r = torch.tensor([0.595, 0.61])
    lead = theory.dmt(r, 20, p_c) - theory.crc_dmt(r, 20, 1.0)
    assert lead[0] > 0 and lead[1] == 0
    assert theory.high_snr_selection_probability(epsilon, 1.25, 20, recursion) == 1


def test_corners_of_the_tradeoff():
    assert theory.miso_dmt([0, 10 / 21, 20 / 21, 1], 20).tolist() == pytest.approx([2, 1, 0, 0])
    assert theory.crc_dmt([0, 5 / 21], 20, 1.25).tolist() == pytest.approx([1.25, 0.75])
    assert theory.dmt(0, 20, 0) == 1 and theory.selection_probability(0, math.inf) == 0
    for call in (lambda: theory.dmt(0.1, 20, 1.5), lambda: theory.selection_probability(-1, 1)):
        with pytest.raises(ValueError, match="between 0 and"):
            call()


def test_exit_curves_have_their_known_properties():
    code = SerialCode()
    outer, inner = theory.outer_exit_curve(code, 40), theory.inner_exit_curve(code, 2.0, 40)
    # The area theorem, nearly exact for Gaussian priors: the outer curve encloses 1 - rate.
    assert torch.trapezoid(outer[:, 1], outer[:, 0]) == pytest.approx(0.5, abs=0.02)
    path = theory.decoding_trajectory(code, 2.0, 40)
    assert abs(path[1, 1] - inner[0, 1]) < 1e-3 and path[-1, 0] > 0.9
