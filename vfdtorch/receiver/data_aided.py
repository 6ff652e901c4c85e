"""Gains estimated from the data as well as from the pilots."""

from collections.abc import Sequence

import torch
from torch import Tensor

from vfdtorch.channel.span import CONSTANT
from vfdtorch.channel.state import Belief, Pilots
from vfdtorch.core.checks import flag, integer
from vfdtorch.core.part import Trait
from vfdtorch.kernels.masks import energy
from vfdtorch.modem.scores import scores
from vfdtorch.receiver.estimators import Estimator, Model
from vfdtorch.receiver.heard import Heard
from vfdtorch.receiver.mixture import mixture_weight

_FIRST_SILENCE = 0.2
_SILENCE_STEPS = 12
_CAUTION = 1.5  # The information grows as the estimate improves, so a full step would overshoot.
_MARGIN = 1e-3  # EM cannot leave a share of 0 or 1.


def pilots_of(belief: Belief) -> Pilots:
    """A gain that is constant over a slot has one weight."""
    return belief.pilots or Pilots(None, CONSTANT, belief.gain, belief.error_var, belief.gain)


def information_of(score: Tensor) -> Tensor:
    """Fisher's information of one symbol, as the mean of |score|^2: [..., 1, 1]."""
    return energy(score).mean(-2, keepdim=True) / score.shape[-1]


def stepped(belief: Belief, score: Tensor, information: Tensor) -> Belief:
    """One step towards the likeliest gain, given the pilots and the samples' scores."""
    pilots = pilots_of(belief)
    # In units of the pilots' own uncertainty, so that a gain that is known needs no special case.
    span, unit = pilots.span, pilots.variance.sqrt()
    offset = (pilots.weights - pilots.mean) / unit.clamp(min=1e-20)
    gram = span.gram(unit, score.shape[-1]) * unit * unit.mT
    identity = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    covariance = torch.linalg.inv_ex(identity + _CAUTION * information * gram).inverse
    slope = unit * span.project(score) - offset
    weights = pilots.weights + unit * (slope.unsqueeze(-1) * covariance.unsqueeze(-3)).sum(-2)
    error_var = span.spread(pilots.variance * covariance.diagonal(0, -2, -1).unsqueeze(-2))
    return Belief(span.expand(weights), error_var, pilots._replace(weights=weights))


class DataAided(Estimator):
    """Expectation-maximisation from the pilots' estimate, with soft symbols as further pilots.

    A gain is E w, with the few shapes E that its correlation allows. A step finds the score s of
    each sample under the detector's model, and takes w += (V^-1 + J E'E)^-1 (E's - V^-1 (w - u)).
    Here u and V are what the pilots gave. Plain EM has the information of a known symbol as J.
    This has 1.5 times the measured mean of |s|^2, which needs fewer steps. Where the other
    relay's silent share is not known, it is estimated along the way.

    Args:
        steps: In each call.
        uses_decoder: Estimate again on an iterative receiver's later passes, with its priors.

    Examples:
        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import MobileChannel
        >>> link = Link(channel=MobileChannel(), estimator=DataAided(steps=4))
    """

    provides = frozenset({Trait.USES_DATA})

    def __init__(self, steps: int = 4, uses_decoder: bool = True) -> None:
        super().__init__()
        self.steps = integer("steps", steps, 1, 100)
        self.uses_decoder = flag("uses_decoder", uses_decoder)

    def forward(self, heard: Heard, model: Model) -> Heard:
        known = heard.silence
        silence = (
            torch.full_like(heard.noise_var[..., :1], _FIRST_SILENCE) if known is None else known
        )
        for step in range(self.steps):
            found = scores(model(heard._replace(silence=silence)))
            if known is None:
                silence = mixture_weight(found.silence, silence, _SILENCE_STEPS)
                silence = silence.clamp(_MARGIN, 1 - _MARGIN)
            source, other = self.step(step, [heard.source, heard.other], found[:2])
            heard = heard._replace(source=source, other=other)
        return heard

    def step(self, step: int, beliefs: list[Belief], found: Sequence[Tensor]) -> list[Belief]:
        """The source's gain and the other relay's, one step on from their scores."""
        return [stepped(x, s, information_of(s)) for x, s in zip(beliefs, found, strict=True)]
