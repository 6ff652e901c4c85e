"""The selection probability and the diversity-multiplexing trade-off (DMT)."""

import math

import torch
from torch import Tensor

from vfdtorch.core.checks import integer, number

Values = Tensor | float


def _checked(name: str, x: Values, high: float = math.inf) -> Tensor:
    values = x if isinstance(x, Tensor) else torch.as_tensor(x, dtype=torch.float64)
    if not values.is_meta and not ((values >= 0) & (values <= high)).all():
        raise ValueError(f"{name} must lie between 0 and {high:g}, and not be NaN")
    return values


def selection_probability(epsilon: Values, sinr: Values) -> Tensor:
    """1 - exp(-epsilon (1 + SINR)), with a linear SINR.

    It assumes Gaussian symbols, Gaussian interference and a relay that decodes correctly.

    Examples:
        >>> round(selection_probability(0.5, 1.0).item(), 3)
        0.632
    """
    exponent = _checked("epsilon", epsilon) * (1 + _checked("sinr", sinr))
    return -torch.expm1(-exponent.nan_to_num(nan=0.0))  # Epsilon 0 selects nothing, at any SINR.


def mean_selection_probability(
    epsilon: Values, sinr: Values, snr: Values, frames: int = 20, recursion: bool = True
) -> Tensor:
    """The paper's P_C: the mean over the frames, with `sinr` under interference and `snr` without.

    The first frame meets no interference, nor does a symbol that the other relay dropped, so
    P(l) = P(l-1) p(sinr) + (1 - P(l-1)) p(snr). Without `recursion`, every symbol is interfered.
    """
    interfered, clean = selection_probability(epsilon, sinr), selection_probability(epsilon, snr)
    history = [torch.zeros_like(interfered + clean)]
    for _ in range(integer("frames", frames, 1, 10**5)):
        history.append(history[-1] * interfered + (1 - history[-1]) * clean)
    return torch.stack(history[1:]).mean(0) if recursion else interfered


def high_snr_selection_probability(
    epsilon: Values, eta: float, frames: int = 20, recursion: bool = True
) -> Tensor:
    """P_C as the SNR grows. `eta` is the source-relay SNR over the inter-relay SNR, both in dB."""
    sinr = 1.0 if number("eta", eta, 0, above=True) == 1 else math.inf if eta > 1 else 0.0
    return mean_selection_probability(epsilon, sinr, math.inf, frames, recursion)


def _slot_rate(r: Values, frames: int) -> Tensor:
    return _checked("r", r) * (integer("frames", frames, 1, 10**18) + 1) / frames


def dmt(r: Values, frames: int, p_c: Values) -> Tensor:
    """The paper's diversity gain, (1 - r')+ + (1 - r' / P_C)+, with r' = r (L + 1) / L.

    Examples:
        >>> dmt(0.0, 20, 0.63).item()
        2.0
    """
    rate, p_c = _slot_rate(r, frames), _checked("p_c", p_c, 1)
    relayed = (1 - rate / torch.where(p_c > 0, p_c, 1)).clamp(min=0) * (p_c > 0)
    return (1 - rate).clamp(min=0) + relayed


def miso_dmt(r: Values, frames: int) -> Tensor:
    """The bound that perfect relays reach."""
    return dmt(r, frames, 1.0)


def crc_dmt(r: Values, frames: int, eta: float) -> Tensor:
    """CRC relaying: (1 - r')+ + min(1 - r', eta - 1 - r')+. The paper gives none: this is ours."""
    rate = _slot_rate(r, frames)
    relayed = min(1.0, number("eta", eta, 0, above=True) - 1) - rate
    return (1 - rate).clamp(min=0) + relayed.clamp(min=0)
