"""Estimate the weight of a mixture of two known distributions."""

from torch import Tensor

from vfdtorch.core.backend import self_check, takes_fused
from vfdtorch.core.selfcheck import Make


def mixture_weight(evidence: Tensor, start: Tensor, steps: int) -> Tensor:
    """The share of items that come from one of two distributions, by expectation-maximisation.

    `evidence`, [..., m], is each item's log likelihood ratio in favour of that distribution.
    `start` and the result are [..., 1].
    """
    if takes_fused(evidence, start):
        from vfdtorch.kernels.mixture import mixture_weight as fused

        return fused(evidence, start, steps, posterior)
    ratio, weight = evidence.exp(), start
    for _ in range(steps):
        weight = posterior(ratio, weight).mean(-1, keepdim=True)
    return weight


def posterior(ratio: Tensor, weight: Tensor) -> Tensor:
    return weight * ratio / (weight * ratio + (1 - weight))


@self_check.sample("the mixture weight")
def _sample(make: Make) -> list[Tensor]:
    return [mixture_weight(make(2, 70).detach(), make(2, 1).detach().sigmoid(), steps=2)]
