"""Gains estimated from the data as well as from the pilots."""

from collections.abc import Sequence

import torch
from torch import Tensor

from vfdtorch.channel.span import CONSTANT
from vfdtorch.channel.state import Belief, Pilots
from vfdtorch.core.checks import flag, integer
from vfdtorch.core.part import Trait
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.masks import energy
from vfdtorch.modem.scores import scores
from vfdtorch.receiver.estimators import Estimator, Model
from vfdtorch.receiver.heard import Heard
from vfdtorch.receiver.mixture import mixture_weight

_FIRST_SILENCE = 0.2
_SILENCE_STEPS = 12
_CAUTION = 1.5  # The information grows as the estimate improves, so a full step would overshoot.
_PHASE_CAUTION = 1.0
_MARGIN = 1e-3  # EM cannot leave a share of 0 or 1.


def pilots_of(belief: Belief) -> Pilots:
    """A gain that is constant over a slot has one weight."""
    return belief.pilots or Pilots(None, CONSTANT, belief.gain, belief.error_var, belief.gain)


def information_of(score: Tensor) -> Tensor:
    """Fisher's information of one symbol, as the mean of |score|^2: [..., 1, 1]."""
    return energy(score).mean(-2, keepdim=True) / score.shape[-1]


def stepped(belief: Belief, score: Tensor, information: Tensor) -> Belief:
    """One step towards the likeliest gain, given the pilots and the samples' scores."""
    pilots, angle_var = pilots_of(belief), None
    if pilots.rotation is not None:
        pilots, angle_var, score = _turned(pilots, belief.gain, score, information)
    # In units of the pilots' own uncertainty, so that a gain that is known needs no special case.
    span, unit = pilots.span, pilots.variance.sqrt()
    offset = (pilots.weights - pilots.mean) / unit.clamp(min=1e-20)
    slope, units = (
        x.unflatten(-1, (span.blocks, -1, 1)) for x in (unit * span.project(score) - offset, unit)
    )
    gram = span.gram(unit, score.shape[-1]) * units.mT * units
    covariance = _inverse_of_one_plus(_CAUTION * information[..., None, None] * gram)
    weights = pilots.weights + unit * (slope * covariance).sum(-2).flatten(-2)
    variance = pilots.variance * covariance.diagonal(0, -2, -1).flatten(-2)
    return pilots._replace(weights=weights).belief(variance, angle_var)


def _inverse_of_one_plus(matrix: Tensor) -> Tensor:
    if matrix.shape[-1] == 1:
        return 1 / (1 + matrix)
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    return torch.linalg.inv_ex(identity + matrix).inverse


def _turned(
    pilots: Pilots, gain: Tensor, score: Tensor, information: Tensor
) -> tuple[Pilots, Tensor, Tensor]:
    """One step in the phase of each OFDM symbol, its variance, and the score that is left.

    That score is turned back by the phase, and so refers to the paths alone.
    """
    assert pilots.rotation is not None
    span, (mean, step_var, angle) = pilots.span, pilots.rotation
    slopes = span.grid(_phase_slope(score, gain))
    slope, precision = (
        slopes.sum((-3, -1)).unsqueeze(-2),
        slopes.square().sum((-3, -1)).unsqueeze(-2),
    )
    prior, precision = span.angle_covariance(step_var), _PHASE_CAUTION * precision
    covariance = _inverse_of_one_plus(prior * precision.unsqueeze(-2)) @ prior
    moved = mean + (covariance * (slope + precision * (angle - mean)).unsqueeze(-2)).sum(-1)
    explained = span.by_symbol(gain, 1j * information * (moved - angle))
    left = span.by_symbol(score - explained, torch.polar(torch.ones_like(moved), -moved))
    turned = pilots._replace(rotation=pilots.rotation._replace(angle=moved))
    return turned, covariance.diagonal(0, -2, -1).clamp(min=0), left


@elementwise()
def _phase_slope(score: Tensor, gain: Tensor) -> Tensor:
    return 2 * (score.imag * gain.real - score.real * gain.imag)


class DataAided(Estimator):
    """Expectation-maximisation from the pilots' estimate, with soft symbols as further pilots.

    A gain is E w, with the few shapes E that its correlation allows. A step finds the score s of
    each sample under the detector's model, and takes w += (V^-1 + J E'E)^-1 (E's - V^-1 (w - u)).
    Here u and V are what the pilots gave. Plain EM has the information of a known symbol as J.
    This has 1.5 times the measured mean of |s|^2, which needs fewer steps. Where the other
    relay's silent share is not known, it is estimated along the way. Under oscillators each step
    first moves the phase of every OFDM symbol in the same way.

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
