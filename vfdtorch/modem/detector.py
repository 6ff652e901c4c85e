"""MAP detection of one signal, alone or under a second one that may be silent."""

import math
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.backend import takes_fused
from vfdtorch.modem.constellation import Constellation
from vfdtorch.tensors import batch_shape, bit_costs, check_llr, check_tensor

DETECTOR_LIMIT = 30.0
_FUSED_LIMIT = 600.0
_TILE = 1 << 20  # Hypotheses weighed at a time, which bounds the memory.


class Detection(NamedTuple):
    """Extrinsic LLRs of both signals' bits, [..., m * bits], and the evidence for silence.

    `other` is empty unless the other signal's gain was given. `silence`, [..., m], is
    log p(y | silent) / p(y | sent), without the silence prior.
    """

    source: Tensor
    other: Tensor
    silence: Tensor


class Hypotheses(NamedTuple):
    """The arguments of `detect` as tensors. Each is [..., 1], or has a value for each symbol."""

    y: Tensor
    gain: Tensor
    noise_var: Tensor
    other_gain: Tensor | None
    other_var: Tensor
    silence_prior: Tensor
    prior: Tensor | None
    other_prior: Tensor | None


def demap(
    constellation: Constellation, y: Tensor, noise_var: Tensor | float, prior: Tensor | None = None
) -> Tensor:
    """Exact extrinsic LLRs, log P(0)/P(1), for y = x + noise: [..., m] -> [..., m * bits].

    `noise_var` is the total complex variance, and broadcasts to `y`. `prior` is
    [..., m * bits]. Nothing is clipped short of the dtype's range.

    >>> from vfdtorch import qam
    >>> demap(qam(2), torch.tensor([0.5 + 0j]), 1.0).tolist()
    [2.0]
    """
    if not isinstance(constellation, Constellation):
        raise TypeError(f"the constellation must come from qam(), not be {constellation!r}")
    y = _as_signal(y)
    real = y.dtype.to_real()
    noise_var = _as_variance(noise_var, y)
    if prior is not None:
        check_llr("prior", prior, y.shape[-1] * constellation.bits_per_symbol)
        y = y.expand(*batch_shape("prior", prior, y), -1)
        prior = prior.to(real)
    points = constellation.points.to(y.device, y.dtype).view(-1, *[1] * y.ndim)
    # Minus the squared distance, short of |y|^2: that term cancels, and would round the rest.
    closeness = (2 * y.real - points.real) * points.real + (2 * y.imag - points.imag) * points.imag
    closeness = closeness - closeness.detach().amax(0)
    return _bit_llrs(constellation, _scaled(closeness, noise_var), prior)


def detect(
    constellation: Constellation,
    y: Tensor,
    gain: Tensor,
    noise_var: Tensor | float = 1.0,
    other_gain: Tensor | None = None,
    other_var: Tensor | float = 0.0,
    silence_prior: Tensor | float = 0.0,
    prior: Tensor | None = None,
    other_prior: Tensor | None = None,
    limit: float = DETECTOR_LIMIT,
    silence_limit: float | None = None,
) -> Detection:
    """The modified MAP detector for y = gain * x + other + noise, with y [..., m].

    With probability `silence_prior` the other signal is absent. Otherwise it is a symbol
    times `other_gain`, if that is given, plus Gaussian noise of variance `other_var`.
    Silence counts equally for 0 and 1. Gains and variances are [..., 1], and the silence
    prior may also be [..., m]. Priors are clipped to +-30, and outputs to +-`limit`,
    or the evidence for silence to +-`silence_limit` if that is given.
    """
    silence_limit = limit if silence_limit is None else silence_limit
    y = _as_signal(y)
    for name, llr in (("prior", prior), ("other_prior", other_prior)):
        if llr is not None:
            check_llr(name, llr, y.shape[-1] * constellation.bits_per_symbol)

    real = y.dtype.to_real()

    def spread(x: Tensor | float, length: int = 1, dtype: torch.dtype = real) -> Tensor:
        shape = (*y.shape[:-1], length)
        if isinstance(x, Tensor) and (x.shape, x.dtype, x.device) == (shape, dtype, y.device):
            return x
        return torch.as_tensor(x, dtype=dtype, device=y.device).expand(shape)

    per_symbol = isinstance(silence_prior, Tensor) and silence_prior.shape[-1:] == y.shape[-1:]
    given = Hypotheses(
        y,
        spread(gain, 1, y.dtype),
        spread(_as_variance(noise_var, y)),
        None if other_gain is None else spread(other_gain, 1, y.dtype),
        spread(other_var),
        spread(silence_prior, y.shape[-1] if per_symbol else 1),
        *(None if x is None else spread(x, x.shape[-1]) for x in (prior, other_prior)),
    )
    # The kernel resolves LLRs up to 600. Beyond that "fused" means as fused as is exact.
    if limit <= _FUSED_LIMIT and takes_fused(*given):
        from vfdtorch.modem import fused

        return fused.detect(constellation, given, limit, silence_limit)
    frames = math.prod(y.shape[:-1])
    size = max(1, _TILE // max(1, y.shape[-1] * constellation.order * (constellation.order + 1)))
    flat = [None if x is None else x.reshape(frames, x.shape[-1]).split(size) for x in given]
    tiles = [
        _detect(constellation, Hypotheses._make(x and x[i] for x in flat), limit, silence_limit)
        for i in range(max(1, -(-frames // size)))
    ]
    joined = (torch.cat(parts) for parts in zip(*tiles, strict=True))
    return Detection(*(x.view(*y.shape[:-1], x.shape[-1]) for x in joined))


def _detect(
    constellation: Constellation, given: Hypotheses, limit: float, silence_limit: float
) -> Detection:
    """Hypotheses lead: [other symbol, source symbol, frame, position]."""
    y = given.y
    points = constellation.points.to(y.device, y.dtype).view(-1, 1, 1)
    prior, other_prior = (
        None if x is None else x.clamp(-DETECTOR_LIMIT, DETECTOR_LIMIT)
        for x in (given.prior, given.other_prior)
    )

    def likelihood(centre: Tensor, variance: Tensor) -> Tensor:
        distance = (y.real - centre.real).square() + (y.imag - centre.imag).square()
        return _scaled(-distance, variance) - variance.log()

    centre = given.gain * points
    silent = likelihood(centre, given.noise_var)
    if given.other_gain is None:
        sent = likelihood(centre, given.noise_var + given.other_var)
    else:
        centres = centre + (given.other_gain * points).unsqueeze(1)
        pairs = likelihood(centres, given.noise_var + given.other_var)
        sent = (pairs + _log_chance(constellation, other_prior, y).unsqueeze(1)).logsumexp(0)
    log_silent, log_sent = _log(given.silence_prior), _log(1 - given.silence_prior)
    source = _bit_llrs(constellation, torch.logaddexp(silent + log_silent, sent + log_sent), prior)

    chance = _log_chance(constellation, prior, y)
    any_silent = (silent + chance).logsumexp(0)
    silence = any_silent - (sent + chance).logsumexp(0)
    other = source[..., :0]
    if given.other_gain is not None:
        by_other = (pairs + chance).logsumexp(1) + log_sent
        either = torch.logaddexp(by_other, any_silent + log_silent)
        other = _bit_llrs(constellation, either, other_prior)
    return Detection(
        source.clamp(-limit, limit),
        other.clamp(-limit, limit),
        silence.clamp(-silence_limit, silence_limit),
    )


def _log_chance(constellation: Constellation, prior: Tensor | None, y: Tensor) -> Tensor:
    """The log probability of each point, as its leading axis."""
    if prior is None:
        return y.real.new_full((1, 1, 1), -math.log(constellation.order))
    return reduce(torch.add, _point_costs(constellation, prior)).log_softmax(0)


def _point_costs(constellation: Constellation, prior: Tensor) -> list[Tensor]:
    """For each bit of a label, the log weight that its prior gives each point."""
    largest = _largest(prior)
    bits = constellation.by_symbol(prior.clamp(-largest, largest)).unbind(-1)
    labels = torch.tensor(constellation.labels, device=prior.device)
    return [torch.stack(bit_costs(bit))[labels[:, i]] for i, bit in enumerate(bits)]


def _bit_llrs(constellation: Constellation, metric: Tensor, prior: Tensor | None) -> Tensor:
    """Log likelihoods of the points, [order, ..., m] -> extrinsic LLRs, [..., m * bits]."""
    costs = []
    if prior is not None:
        costs = _point_costs(constellation, prior.expand(*metric.shape[1:-1], -1))
    llrs = []
    for i in range(constellation.bits_per_symbol):
        total = reduce(torch.add, costs[:i] + costs[i + 1 :], metric)
        zero, one = total.unflatten(0, (1 << i, 2, constellation.order >> i + 1)).logsumexp((0, 2))
        llrs.append(zero - one)
    return torch.stack(llrs, -1).flatten(-2)


def _largest(x: Tensor) -> float:
    """The largest log weight, with room to add those of a whole label."""
    return torch.finfo(x.dtype).max / 64


def _scaled(closeness: Tensor, variance: Tensor) -> Tensor:
    """A quotient whose value and gradients stay finite for any positive variance."""
    tiny = torch.finfo(closeness.dtype).tiny
    variance = torch.where(variance > tiny**0.4, variance, variance.detach().clamp(min=tiny**0.8))
    bound = (variance.detach() * _largest(closeness)).clamp(max=_largest(closeness))
    return closeness.clamp(min=-bound) / variance


def _log(chance: Tensor) -> Tensor:
    possible = chance > 0
    return torch.where(possible, torch.where(possible, chance, 1).log(), -_largest(chance))


def _as_signal(y: Tensor) -> Tensor:
    check_tensor("y", y)
    if not (y.is_complex() or y.is_floating_point()):
        raise TypeError(f"y must hold complex or floating-point samples, not {y.dtype}")
    y = y.to(torch.promote_types(y.dtype, torch.complex64))
    if not y.is_meta:
        parts = torch.view_as_real(y.detach().resolve_conj())
        if not math.isfinite(parts.sum().item()) and not parts.isfinite().all():
            raise ValueError("y contains NaN or infinite samples")
    return y


def _as_variance(noise_var: Tensor | float, y: Tensor) -> Tensor:
    real = y.dtype.to_real()
    given = noise_var if isinstance(noise_var, Tensor) else torch.tensor(noise_var, dtype=float)  # type: ignore[arg-type]
    if given.is_complex():
        raise TypeError("noise_var must be real")
    if not given.is_meta and given.numel() and not given.detach().min().item() > 0:
        raise ValueError("noise_var must be positive, and not NaN")
    sizes = zip(reversed(given.shape), reversed(y.shape), strict=False)
    if given.ndim > y.ndim or any(size not in (1, full) for size, full in sizes):
        raise ValueError(f"noise_var of shape {list(given.shape)} does not fit y, {list(y.shape)}")
    return given.to(y.device, real).clamp(torch.finfo(real).tiny, torch.finfo(real).max)
