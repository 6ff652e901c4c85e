"""Data-aided channel estimation, which uses the data symbols as well as the pilots."""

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
    """The estimate's `Pilots`. A gain that is constant over a slot has one basis weight."""
    return belief.pilots or Pilots(None, CONSTANT, belief.gain, belief.error_var, belief.gain)


def information_of(score: Tensor) -> Tensor:
    """Fisher's information of one symbol, as the mean of |score|^2: [..., 1, 1]."""
    return energy(score).mean(-2, keepdim=True) / score.shape[-1]


def stepped(belief: Belief, score: Tensor, information: Tensor) -> Belief:
    """One step towards the MAP estimate of the gain, given the pilots and the samples' scores."""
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
    """Data-aided channel estimation by expectation-maximisation (EM), with soft symbols as pilots.

    The channel gain over a slot is the basis expansion `E w`, where the few columns of E follow
    from the channel's correlation. The pilots give the weights w a mean u and a covariance V. Each
    step computes the score s of every sample, which is the derivative of its log likelihood by the
    gain under the detector's signal model, and updates

    `w += (V^-1 + J E'E)^-1 (E's - V^-1 (w - u))`.

    In plain EM, J is the Fisher information of a known symbol. Here it is 1.5 times the measured
    mean of `|s|^2`, which converges in fewer steps. If the relay's share of silent symbols is
    unknown, it is estimated too. With phase noise or a frequency offset, each step first updates
    the common phase of every OFDM symbol in the same way.

    It maps a `Heard` to a `Heard` with new channel estimates, [..., antennas, m or 1].

    Args:
        steps: The number of EM steps in each call, from 1 to 100.
        uses_decoder: Whether to estimate again in each further receiver iteration, with the
            decoder's extrinsic LLRs as priors.

    Examples:
        On a mobile channel it more than halves the squared error of the pilots' estimate.

        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import MobileChannel
        >>> def squared_error(estimator):
        ...     link = Link(channel=MobileChannel(), estimator=estimator, frames=1)
        ...     draws = link.draw(snr_db=15.0, runs=16)
        ...     symbols = link.transmit(draws)
        ...     estimate = link.reception(draws, symbols, symbols).source_gain[:, 0]
        ...     true = draws.gains.by_name().direct.true[:, 0, 0]
        ...     return float((estimate - true).abs().square().mean())
        >>> squared_error(DataAided()) < squared_error(None) / 2  # None keeps the pilots' estimate.
        True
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
        """Return the channel estimates of the source and the relay after one EM step.

        Args:
            step: The index of this step, counted from 0.
            beliefs: The current channel estimates of the source and the relay.
            found: The samples' scores for those two gains, each [..., antennas, m].
        """
        return [stepped(x, s, information_of(s)) for x, s in zip(beliefs, found, strict=True)]
