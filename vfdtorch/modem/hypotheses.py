"""The MAP detector that all receivers share: its signal model, and its definition in torch ops."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.backend import self_check, takes_fused
from vfdtorch.core.selfcheck import Make
from vfdtorch.core.tensors import log_add, power
from vfdtorch.kernels.operators import Operator
from vfdtorch.kernels.tables import DETECTOR_LIMIT, Limits
from vfdtorch.modem.labels import bit_llrs, largest_log, log_chance, scaled

_FUSED_LIMIT = 600.0
_TILE = 1 << 20  # Hypotheses evaluated at a time on a CPU, which bounds the memory.


class Detection(NamedTuple):
    """The soft output of the MAP detector for two overlapping signals.

    Attributes:
        source: The extrinsic LLRs of the source's bits, [..., m * bits].
        other: The extrinsic LLRs of the other signal's bits, [..., m * bits]. It is empty unless
            that signal's channel gain was given. Half of the silent hypothesis counts for each
            value of a bit, so these LLRs tend to 0 where the signal is probably silent.
        silence: The LLR of the other signal's silence at each symbol, [..., m]. It is ln p(y |
            silent) / p(y | sent), and so leaves out the silence prior.

    Examples:
        Two BPSK signals with the channel gains 2 and 1 add up to y = 1 if they are +1 and -1. The
        LLRs are ln(1 + exp(4)) and ln(2) - 4.

        >>> from vfdtorch.modem import detect, qam
        >>> one = torch.tensor([1 + 0j])
        >>> found: Detection = detect(qam(2), y=one, gain=2 * one, other_gain=one)
        >>> round(found.source.item(), 2), round(found.other.item(), 2)
        (4.02, -3.31)
    """

    source: Tensor
    other: Tensor
    silence: Tensor


class Hypotheses(NamedTuple):
    """The signal model of the MAP detector: y = gain x + other + noise at each antenna.

    The other signal is absent with the probability `silence_prior`. Otherwise it is a constellation
    point times `other_gain`, if that is given, plus Gaussian noise of variance `other_var`. The
    receiver's noise is Gaussian with the variance `noise_var`, plus a sample of a Gaussian mixture
    if one is given. It is independent between antennas.

    Attributes:
        y: The received samples, [..., antennas, m]. The leading dimensions of all other fields
            broadcast to those of `y`.
        gain: The channel gain of the source's signal x, [..., antennas, m or 1].
        noise_var: The variance of the Gaussian noise, [..., antennas or 1, m or 1].
        other_gain: The channel gain of the other signal, [..., antennas, m or 1], or None.
        other_var: The variance of the other signal's Gaussian part, [..., antennas or 1, m or 1].
        silence_prior: The probability that the other signal is absent, [..., 1, m or 1].
        prior: The a priori LLRs of the source's bits, [..., m * bits], or None.
        other_prior: The a priori LLRs of the other signal's bits, [..., m * bits], or None.
        points: The source's constellation points in the order of their labels, [order, 1], or
            [..., order, 1] if they differ between slots.
        log_weights: The log probabilities of the noise mixture's components, [components, 1] or
            [..., components, 1]. None means that there is no mixture.
        variances: The variances of those components, in the shape of `log_weights`.
        other_points: The other signal's constellation points, or None if they are the source's.

    Examples:
        BPSK under Gaussian interference has the LLR 4 Re(y) / (`noise_var` + `other_var`).

        >>> from vfdtorch.modem.hypotheses import separate
        >>> one = torch.ones(1, 1)
        >>> model = Hypotheses(
        ...     y=2 * one + 0j, gain=one + 0j, noise_var=one, other_gain=None, other_var=3 * one,
        ...     silence_prior=0 * one, prior=None, other_prior=None,
        ...     points=torch.tensor([[1 + 0j], [-1]]),
        ... )
        >>> round(separate(model).source.item(), 3)
        2.0
    """

    y: Tensor
    gain: Tensor
    noise_var: Tensor
    other_gain: Tensor | None
    other_var: Tensor
    silence_prior: Tensor
    prior: Tensor | None
    other_prior: Tensor | None
    points: Tensor
    log_weights: Tensor | None = None
    variances: Tensor | None = None
    other_points: Tensor | None = None

    @property
    def order(self) -> int:
        """The number of constellation points, which is the same for both signals."""
        return self.points.shape[-2]


def separate(
    given: Hypotheses, limit: float = DETECTOR_LIMIT, silence_limit: float = DETECTOR_LIMIT
) -> Detection:
    """Detect both signals, by summing over every pair of points and over silence.

    Silence counts equally for a 0 and a 1. Priors are clipped to +-30, the bits' LLRs to +-`limit`,
    and the LLR of silence to +-`silence_limit`.
    """
    # The kernel resolves LLRs up to 600. A higher limit takes torch ops on every backend.
    fused = limit <= _FUSED_LIMIT and takes_fused(*given, differentiable=True)
    return Detection(*(OPERATOR if fused else _by_torch)((limit, silence_limit), *given))


def silence_evidence(given: Hypotheses, limit: float = DETECTOR_LIMIT) -> Tensor:
    """`separate(given).silence`, without the work of the bits' LLRs."""
    fused = takes_fused(*given, differentiable=True)
    return (OPERATOR if fused else _by_torch)((None, limit), *given)[-1]


def _shapes(limits: Limits, *inputs: Any) -> list[Tensor]:
    given = Hypotheses(*inputs)
    (*batch, _antennas, length), width = given.y.shape, given.order.bit_length() - 1
    width = 0 if limits[0] is None else width
    sizes = (width, 0 if given.other_gain is None else width, 1)
    return [given.y.real.new_empty(*batch, length * size) for size in sizes]


def _by_torch(limits: Limits, *inputs: Any) -> list[Tensor]:
    given = Hypotheses(*inputs)
    found = zip(*(_detect(tile, *limits) for tile in tiles(given)), strict=True)
    return [x.view(*given.y.shape[:-2], x.shape[-1]) for x in map(torch.cat, found)]


OPERATOR = Operator("detector", Hypotheses._fields, 3, _shapes, _by_torch)


def tiles(given: Hypotheses) -> Iterator[Hypotheses]:
    """Split the model into tiles of a few frames, each with one leading axis."""
    *batch, antennas, length = given.y.shape
    frames, order = math.prod(batch), given.order
    components = 1 if given.variances is None else given.variances.shape[-2]
    cost = max(1, length * antennas * components * order * (order + 1))
    size = max(1, (_TILE if given.y.is_cpu else 64 * _TILE) // cost)
    pieces = {}
    for name, x in given._asdict().items():
        if x is not None:
            own = x.shape[-1 if name in ("prior", "other_prior") else -2 :]
            pieces[name] = x.expand(*batch, *own).reshape(frames, *own).split(size)
    for tile in zip(*pieces.values(), strict=True):
        yield given._replace(**dict(zip(pieces, tile, strict=True)))


class Likelihoods(NamedTuple):
    """Log likelihoods and log priors. Points lead: [other's, source's, frames, m]."""

    silent: Tensor
    sent: Tensor  # Averaged over the other's points.
    pairs: Tensor | None
    chance: Tensor
    log_silent: Tensor
    log_sent: Tensor

    @property
    def either(self) -> Tensor:
        return log_add(self.silent + self.log_silent, self.sent + self.log_sent)


def likelihoods(given: Hypotheses) -> Likelihoods:
    """Compute the log likelihoods for one of the `tiles`."""
    points, order = _leading(given.points), given.order
    other_points = points if given.other_points is None else _leading(given.other_points)
    gaps, pairs = given.y - given.gain * points, None
    silent = _log_density(given, gaps, given.noise_var)
    if given.other_gain is None:
        sent = _log_density(given, gaps, given.noise_var + given.other_var)
    else:
        gaps = gaps - (given.other_gain * other_points).unsqueeze(1)
        pairs = _log_density(given, gaps, given.noise_var + given.other_var)
        sent = (pairs + log_chance(order, _clip(given.other_prior), silent)[:, None]).logsumexp(0)
    chance, silence = log_chance(order, _clip(given.prior), silent), given.silence_prior[:, 0]
    return Likelihoods(silent, sent, pairs, chance, _log(silence), _log(1 - silence))


def _leading(x: Tensor) -> Tensor:
    """[frames, size, 1] -> [size, frames, 1, 1]."""
    return x.transpose(0, 1).unsqueeze(-1)


def _log_density(given: Hypotheses, gaps: Tensor, variance: Tensor) -> Tensor:
    closeness = -power(gaps)

    def gaussian(total_variance: Tensor) -> Tensor:
        return scaled(closeness, total_variance) - total_variance.log()

    if given.variances is None or given.log_weights is None:
        each = gaussian(variance)
    else:
        components = zip(_leading(given.log_weights), _leading(given.variances), strict=True)
        each = torch.stack([w + gaussian(variance + v) for w, v in components]).logsumexp(0)
    return each.squeeze(-2) if each.shape[-2] == 1 else each.sum(-2)


def _detect(given: Hypotheses, limit: float | None, silence_limit: float) -> Detection:
    x = likelihoods(given)
    any_silent = (x.silent + x.chance).logsumexp(0)
    silence = (any_silent - (x.sent + x.chance).logsumexp(0)).clamp(-silence_limit, silence_limit)
    if limit is None:
        return Detection(silence[..., :0], silence[..., :0], silence)
    source = bit_llrs(x.either, _clip(given.prior))
    other = source[..., :0]
    if x.pairs is not None:
        by_other = (x.pairs + x.chance).logsumexp(1) + x.log_sent
        either = log_add(by_other, any_silent + x.log_silent)
        other = bit_llrs(either, _clip(given.other_prior))
    return Detection(source.clamp(-limit, limit), other.clamp(-limit, limit), silence)


def _clip(prior: Tensor | None) -> Tensor | None:
    return None if prior is None else prior.clamp(-DETECTOR_LIMIT, DETECTOR_LIMIT)


def _log(chance: Tensor) -> Tensor:
    possible = chance > 0
    return torch.where(possible, torch.where(possible, chance, 1).log(), -largest_log(chance))


def sample_of(make: Make) -> Hypotheses:
    """Two frames of three symbols, for the self-check."""
    y, gain, other = (make(2, 1, m, dtype=torch.complex64) for m in (3, 3, 1))
    noise_var, other_var, silence = (make(2, 1, 1).sigmoid() for _ in range(3))
    points = make(4, 1, dtype=torch.complex64)
    return Hypotheses(y, gain, noise_var, other, other_var, silence, make(2, 6), None, points)


@self_check.sample("the detector")
def _sample(make: Make) -> Detection:
    return separate(sample_of(make))
