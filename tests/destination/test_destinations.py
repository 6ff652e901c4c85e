import pytest
import torch

from vfdtorch import Link, Sweep, compare, rows_of, simulate, use_backend
from vfdtorch.coding import SerialCode
from vfdtorch.destination import ModifiedMap, ReliabilityAware
from vfdtorch.destination.estimation import disagreement, mixture_weight
from vfdtorch.relay import Direct, Perfect, SquareDeviation


@pytest.mark.parametrize("backend", ["torch", "fused"])
def test_em_finds_the_share_of_wrong_bits(backend):
    rate = torch.tensor([[0.02], [0.3]])
    sent = 1 - 2.0 * (torch.rand(2, 20_005) < rate)
    own, relayed = (6 * x + 12**0.5 * torch.randn(sent.shape) for x in (1, sent))
    with use_backend(backend):
        found = mixture_weight(disagreement(own, relayed), torch.full((2, 1), 0.1), 20)
    torch.testing.assert_close(found, rate, atol=0.01, rtol=0)


def test_reliability_aware_agrees_on_both_paths_and_runs_on_meta():
    link = Link(destination=ReliabilityAware(3), code=SerialCode(32, iterations=3), frames=3)
    draws = link.draw(10.0, 12)
    fused = link(draws)
    with use_backend("torch"):
        torch.testing.assert_close(link(draws).info, fused.info, atol=0.05, rtol=0)
    assert link(draws.to("meta")).info.is_meta


def test_estimates_and_passes_each_remove_errors():
    kinds = {"map": ModifiedMap(), "one": ReliabilityAware(), "four": ReliabilityAware(4)}
    links = {name: Link(SquareDeviation(1.0), x) for name, x in kinds.items()}
    results = simulate(links, Sweep([12], 128, None))
    worse, better = compare(results, "one").ratios
    assert worse["ratio_low"] > 3 and better["ratio_high"] < 0.85


@pytest.mark.parametrize("destination", [ModifiedMap(), ReliabilityAware()])
def test_silent_positions_are_located(destination):
    kinds = (SquareDeviation, Perfect, Direct)
    links = {x.__name__: Link(x(), destination, code=SerialCode(64)) for x in kinds}
    low, high, _, perfect, direct, _ = rows_of(simulate(links, Sweep([5, 30], 64, None)))
    for name in ("silence_miss", "silence_false_alarm"):
        assert high[name] < 0.02 < low[name] < 0.6
    assert perfect["silence_miss"] is None and direct["silence_miss"] == 0
