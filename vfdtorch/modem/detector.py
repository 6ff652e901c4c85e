"""The demapper and the detector as functions of plain arguments, which they check."""

import math

import torch
from torch import Tensor

from vfdtorch.core.backend import is_transformed
from vfdtorch.core.tensors import batch_shape, check_llr, check_tensor
from vfdtorch.kernels.tables import DETECTOR_LIMIT as DETECTOR_LIMIT
from vfdtorch.modem.constellation import Constellation
from vfdtorch.modem.hypotheses import Detection, Hypotheses, separate
from vfdtorch.modem.labels import bit_llrs, scaled


def demap(
    constellation: Constellation, y: Tensor, noise_var: Tensor | float, prior: Tensor | None = None
) -> Tensor:
    """Compute the exact extrinsic LLRs, ln P(0) / P(1), of the bits in y = x + Gaussian noise.

    A bit's LLR is the logarithm of a ratio of two sums of exp(-|y - x|^2 / `noise_var`) P(x), over
    the points x whose label has a 0 and a 1 there. P(x) holds the priors of the symbol's other
    bits. The result is clipped only to the range of the dtype.

    Args:
        constellation: The constellation from which x is taken, such as `qam(16)`.
        y: The received samples, [..., m]. Divide them by the channel gain first, if there is one.
        noise_var: The total variance of the complex noise, above 0. It is a number or a tensor that
            broadcasts to `y`.
        prior: The a priori LLRs of the bits, [..., m * bits]. None makes all points equally likely.

    Returns:
        The extrinsic LLRs, [..., m * bits].

    Examples:
        For BPSK the LLR is 4 Re(y) / `noise_var`.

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
    return bit_llrs(scaled(closeness, noise_var), prior)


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
    """Run the paper's modified MAP detector, for a second signal that may be silent.

    The model is y = `gain` x + other + noise. With the probability `silence_prior` the other signal
    is absent. Otherwise it is a symbol times `other_gain`, if that is given, plus Gaussian noise of
    variance `other_var`. Silence counts equally for a 0 and a 1 in the other signal's LLRs.

    The channel gains, the variances and the silence prior are [..., 1] or [..., m].

    Args:
        constellation: The constellation of both signals, such as `qam(4)`.
        y: The received complex samples, [..., m].
        gain: The complex channel gain of the source's signal x.
        noise_var: The total variance of the complex Gaussian noise, above 0.
        other_gain: The complex channel gain of the other signal. With None, that signal is treated
            as Gaussian noise alone and gets no LLRs.
        other_var: The variance of the Gaussian part of the other signal, at least 0.
        silence_prior: The probability that the other signal is absent, from 0 to 1.
        prior: The a priori LLRs of the source's bits, [..., m * bits]. They are clipped to +-30.
        other_prior: The a priori LLRs of the other signal's bits, with the same shape and clipping.
        limit: The magnitude at which the output LLRs are clipped.
        silence_limit: The magnitude at which the LLR of silence is clipped. None uses `limit`.

    Returns:
        The extrinsic LLRs of both signals' bits, and the LLR of silence at each symbol.

    Examples:
        The source's BPSK symbol alone explains y = 2. Another symbol of amplitude 1 would leave a
        squared error of 1, so silence is more likely by the factor exp(1).

        >>> from vfdtorch import qam
        >>> one = torch.tensor([1 + 0j])
        >>> found = detect(qam(2), y=2 * one, gain=2 * one, other_gain=one)
        >>> round(found.silence.item(), 2)
        1.0
    """
    silence_limit = limit if silence_limit is None else silence_limit
    y = _as_signal(y)
    for name, llr in (("prior", prior), ("other_prior", other_prior)):
        if llr is not None:
            check_llr(name, llr, y.shape[-1] * constellation.bits_per_symbol)

    real = y.dtype.to_real()

    def spread(x: Tensor | float, dtype: torch.dtype = real) -> Tensor:
        given = torch.as_tensor(x, dtype=dtype, device=y.device)
        per_symbol = given.shape[-1:] == y.shape[-1:]
        return given.expand(*y.shape[:-1], y.shape[-1] if per_symbol else 1).unsqueeze(-2)

    given = Hypotheses(
        y.unsqueeze(-2),
        spread(gain, y.dtype),
        spread(_as_variance(noise_var, y)),
        None if other_gain is None else spread(other_gain, y.dtype),
        spread(other_var),
        spread(silence_prior),
        None if prior is None else prior.to(y.device, real).expand(*y.shape[:-1], -1),
        None if other_prior is None else other_prior.to(y.device, real).expand(*y.shape[:-1], -1),
        constellation.points.to(y.device, y.dtype)[:, None],
    )
    return separate(given, limit, silence_limit)


def _as_signal(y: Tensor) -> Tensor:
    check_tensor("y", y)
    if not (y.is_complex() or y.is_floating_point()):
        raise TypeError(f"y must hold complex or floating-point samples, not {y.dtype}")
    y = y.to(torch.promote_types(y.dtype, torch.complex64))
    if not (y.is_meta or is_transformed()):
        parts = torch.view_as_real(y.detach().resolve_conj())
        if not math.isfinite(parts.sum().item()) and not parts.isfinite().all():
            raise ValueError("y contains NaN or infinite samples")
    return y


def _as_variance(noise_var: Tensor | float, y: Tensor) -> Tensor:
    real = y.dtype.to_real()
    given = noise_var if isinstance(noise_var, Tensor) else torch.tensor(noise_var, dtype=float)  # type: ignore[arg-type]
    if given.is_complex():
        raise TypeError("noise_var must be real")
    readable = not (given.is_meta or is_transformed()) and given.numel()
    if readable and not given.detach().min().item() > 0:
        raise ValueError("noise_var must be positive, and not NaN")
    sizes = zip(reversed(given.shape), reversed(y.shape), strict=False)
    if given.ndim > y.ndim or any(size not in (1, full) for size, full in sizes):
        raise ValueError(f"noise_var of shape {list(given.shape)} does not fit y, {list(y.shape)}")
    return given.to(y.device, real).clamp(torch.finfo(real).tiny, torch.finfo(real).max)
