"""Estimates of how a relay behaved in a frame, from the received signal alone."""

import torch
from torch import Tensor

from vfdtorch.core.backend import takes_fused
from vfdtorch.kernels.elementwise import elementwise


def mixture_weight(evidence: Tensor, start: Tensor, steps: int) -> Tensor:
    """The share of items that come from one of two laws, by expectation-maximisation.

    `evidence`, [..., m], is each item's log likelihood ratio in favour of that law.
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


@elementwise()
def disagreement(own: Tensor, relayed: Tensor) -> Tensor:
    """The evidence that the relay sent the wrong bit, from two independent LLRs of that bit."""
    a, b = own.clamp(-30.0, 30.0).exp(), relayed.clamp(-30.0, 30.0).exp()
    return ((a + b) / (1 + a * b)).log()


@elementwise()
def through_errors(llr: Tensor, error_rate: Tensor) -> Tensor:
    """An LLR after a channel that flips the bit with that probability."""
    ratio = llr.clamp(-30.0, 30.0).exp()
    kept = 1 - error_rate
    return ((kept * ratio + error_rate) / (kept + error_rate * ratio)).log()


def constant(value: float, like: Tensor) -> Tensor:
    """A per-frame value, [..., 1], for frames shaped as `like`."""
    return torch.full_like(like[..., :1], value)
