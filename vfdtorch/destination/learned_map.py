"""The paper's receiver, with trained corrections."""

import math
from typing import ClassVar

import torch
from torch import Tensor, nn

from vfdtorch.core.checks import integer, number
from vfdtorch.core.identity import mark_as_built
from vfdtorch.core.layers import level, zero_output_network
from vfdtorch.core.tensors import power
from vfdtorch.destination.base import Combination, Destination
from vfdtorch.destination.estimation import constant, disagreement, mixture_weight
from vfdtorch.destination.reception import Copies, Decision, Reception

_EM_STEPS = 12
_GAIN_FEATURES = 4


class _Correction(nn.Module):
    """Zero until trained: a multiple of one estimate, plus a small network of all features."""

    def __init__(self, features: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.follow = nn.Parameter(torch.zeros(outputs))
        self.network = zero_output_network(1 + features, hidden, outputs)

    def forward(self, estimate: Tensor, *features: Tensor) -> Tensor:
        return self.follow * estimate + self.network(torch.cat([estimate, *features], -1)) / 4


class LearnedMap(Destination):
    """The paper's modified MAP receiver (`ModifiedMap`) with three trained corrections.

    They are the silence prior of each frame, the scale and the clipping limit of the relay's LLRs
    in each frame, and factors on the extrinsic LLRs in each decoder iteration. Small networks
    compute the first two from the SNRs, and from estimates of the relay's silent share and error
    rate. Before training it computes the same as `ModifiedMap`.

    It maps a `Reception` to a `Decision`, with LLRs [runs, frames, k].

    Args:
        silence_prior: The prior probability of a silent position before training, from 0.0001 to
            0.9999.
        llr_limit: The clipping limit of each copy's LLRs before training, in nats, above 0 and at
            most 30.
        iterations: The number of decoder iterations, which must equal the code's, from 1 to 1000.
        hidden: The number of units in each network's hidden layer, from 1 to 4096.

    Examples:
        Untrained, it decides as `ModifiedMap` does, and its LLRs have a gradient for training.

        >>> from vfdtorch import Link
        >>> paper = Link(frames=2)
        >>> draws = paper.draw(snr_db=9.0, runs=8)
        >>> llr = paper.with_parts(destination=LearnedMap())(draws).info
        >>> float(((llr < 0) == (paper(draws).info < 0)).float().mean()) > 0.99, llr.requires_grad
        (True, True)
    """

    # At SNRs with many errors. The rates are from the search in the manual.
    training_recipe: ClassVar = {
        "train.snr_db": [4.0, 14.0],
        "train.batch_runs": 16,
        "train.steps_per_epoch": 30,
        "train.learning_rate": 0.15,
        "train.decay_per_epoch": 0.6,
        "validation.runs": 128,
        "trainer.max_epochs": 3,
        "trainer.log_every_n_steps": 2,
    }

    def __init__(
        self,
        silence_prior: float = 0.2,
        llr_limit: float = 15.0,
        iterations: int = 10,
        hidden: int = 16,
    ) -> None:
        super().__init__()
        self.silence_prior = number("silence_prior", silence_prior, 1e-4, 1 - 1e-4)
        self.llr_limit = number("llr_limit", llr_limit, 0, 30, above=True)
        self.iterations = iterations = integer("iterations", iterations, 1, 1000)
        self.hidden = hidden = integer("hidden", hidden, 1, 4096)
        self.silence = _Correction(_GAIN_FEATURES, hidden, 1)
        self.trust = _Correction(_GAIN_FEATURES + 3, hidden, 2)
        self.log_scales = nn.Parameter(torch.zeros(iterations, 2))
        mark_as_built(self)

    def combine(self, reception: Reception) -> Combination:
        gains = _gain_features(reception)
        start = constant(self.silence_prior, gains)
        with torch.no_grad():
            share = mixture_weight(reception.detect(start).silence, start, _EM_STEPS)
        surprise = share.logit(1e-3) - start.logit()
        silence = torch.sigmoid(start.logit() + 4 * self.silence(surprise / 4, gains))
        copies = reception.detect(silence, limit=self.llr_limit)

        trust = self.trust(*self._quality(copies), share, gains).clamp(-8, 2).exp()
        scale, limit = trust[..., :1], trust[..., 1:] * self.llr_limit
        relay = (copies.relay * scale).clamp(-limit, limit)
        return Combination(copies.source + relay, reception.silent(copies, silence))

    def decode(self, reception: Reception, combination: Combination) -> Decision:
        decoded = reception.code.decode(combination.llr, scales=(self.log_scales / 4).exp())
        return Decision(decoded.info, combination.silent)

    @torch.no_grad()
    def _quality(self, copies: Copies) -> list[Tensor]:
        """The log of the limit that the relay's error rate implies, and each copy's strength."""
        evidence = disagreement(copies.source, copies.relay)
        rate = mixture_weight(evidence, constant(0.1, evidence), _EM_STEPS).clamp(1e-6, 0.48)
        strengths = [(x.abs().mean(-1, keepdim=True) + 0.1).log() / 2 for x in copies[:2]]
        return [(-rate.logit()).log() - math.log(self.llr_limit), *strengths]


def _gain_features(reception: Reception) -> Tensor:
    """[runs, frames, 4]: both signals' SNRs, in both slots that carry the frame."""
    gains, slots = (reception.source_gain, reception.relay_gain), reception.slots
    levels = level(torch.cat([(power(x) / reception.noise_var).mean(-1, True) for x in gains], -1))
    return torch.cat([slots.source_copy(levels), slots.relay_copy(levels)], -1)
