"""The score function: each sample's log-likelihood gradient with respect to the channel gains."""

from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.backend import self_check, takes_fused
from vfdtorch.core.selfcheck import Make
from vfdtorch.kernels.tables import DETECTOR_LIMIT
from vfdtorch.modem.hypotheses import Hypotheses, likelihoods, sample_of, tiles


class Scores(NamedTuple):
    """The derivative of log p(y) by the conjugate of each channel gain, [..., antennas, m].

    Under Gaussian noise it is the posterior mean of residual * conj(symbol) / noise variance, so a
    data symbol acts as a soft pilot. `silence`, [..., 1, m], is the LLR of silence.
    """

    source: Tensor
    other: Tensor
    silence: Tensor


@torch.no_grad()
def scores(given: Hypotheses) -> Scores:
    """Compute the scores of a model that has an `other_gain`. The result has no gradient."""
    if takes_fused(*given):
        from vfdtorch.kernels.scores import scores as fused

        return Scores(*fused(*given))
    found = map(torch.cat, zip(*map(_by_torch, tiles(given)), strict=True))
    return Scores(*(x.view(*given.y.shape[:-2], *x.shape[1:]) for x in found))


def _by_torch(given: Hypotheses) -> Scores:
    def half_log_likelihood(gain: Tensor, other_gain: Tensor) -> tuple[Tensor, Tensor]:
        x = likelihoods(given._replace(gain=gain, other_gain=other_gain))
        evidence = (x.silent + x.chance).logsumexp(0) - (x.sent + x.chance).logsumexp(0)
        return (x.either + x.chance).logsumexp(0).sum() / 2, evidence

    assert given.other_gain is not None
    gains = [x.expand(given.y.shape) for x in (given.gain, given.other_gain)]
    found, evidence = torch.func.grad(half_log_likelihood, (0, 1), has_aux=True)(*gains)
    return Scores(found[0], found[1], evidence.clamp(-DETECTOR_LIMIT, DETECTOR_LIMIT)[:, None])


@self_check.sample("the scores")
def _sample(make: Make) -> Scores:
    return scores(sample_of(make))
