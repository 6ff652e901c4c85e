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
    """Compute the probability that a relay forwards a symbol, 1 - exp(-epsilon (1 + SINR)).

    It assumes Gaussian symbols, Gaussian interference and a relay that decodes correctly. The
    arguments broadcast against each other.

    Args:
        epsilon: The selector's threshold on the squared deviation of a symbol, at least 0.
        sinr: The linear signal-to-interference-plus-noise ratio at the relay, at least 0.

    Examples:
        An exponent of -1 gives 1 - 1 / e.

        >>> round(selection_probability(0.5, 1.0).item(), 3)
        0.632
    """
    exponent = _checked("epsilon", epsilon) * (1 + _checked("sinr", sinr))
    return -torch.expm1(-exponent.nan_to_num(nan=0.0))  # Epsilon 0 selects nothing, at any SINR.


def mean_selection_probability(
    epsilon: Values, sinr: Values, snr: Values, frames: int = 20, recursion: bool = True
) -> Tensor:
    """Compute the paper's `P_C`, the selection probability averaged over the frames of a run.

    The first frame is free of interference, and so is a symbol at which the other relay is silent.
    With p = `selection_probability`, frame l therefore has the selection probability P(l) = P(l-1)
    p(sinr) + (1 - P(l-1)) p(snr), starting from P(0) = 0. The first three arguments broadcast
    against each other.

    Args:
        epsilon: The selector's threshold on the squared deviation of a symbol, at least 0.
        sinr: The relay's linear SINR under inter-relay interference, at least 0.
        snr: The relay's linear SNR without interference, at least 0.
        frames: The number L of frames in a run, from 1 to 1e5.
        recursion: Whether to use the recursion above. With False, every symbol suffers
            interference, and the result is p(sinr).

    Examples:
        With p(sinr) = 1/2 and p(snr) = 1, three frames have P(l) = 1, 1/2 and 3/4.

        >>> round(mean_selection_probability(math.log(2), 0.0, math.inf, frames=3).item(), 3)
        0.75
    """
    interfered, clean = selection_probability(epsilon, sinr), selection_probability(epsilon, snr)
    history = [torch.zeros_like(interfered + clean)]
    for _ in range(integer("frames", frames, 1, 10**5)):
        history.append(history[-1] * interfered + (1 - history[-1]) * clean)
    return torch.stack(history[1:]).mean(0) if recursion else interfered


def high_snr_selection_probability(
    epsilon: Values, eta: float, frames: int = 20, recursion: bool = True
) -> Tensor:
    """Compute the limit of `mean_selection_probability` as the SNR grows without bound.

    The SINR tends to 0 for `eta` below 1, to 1 for `eta` = 1, and to infinity above it.

    Args:
        epsilon: The selector's threshold on the squared deviation of a symbol, at least 0.
        eta: The source-to-relay SNR in dB divided by the inter-relay SNR in dB, above 0.
        frames: The number L of frames in a run, from 1 to 1e5.
        recursion: Whether a silent relay frees the other from interference, as in
            `mean_selection_probability`.

    Examples:
        If the interference grows more slowly than the signal, the relays forward every symbol.

        >>> high_snr_selection_probability(0.5, eta=1.25).item()
        1.0
    """
    sinr = 1.0 if number("eta", eta, 0, above=True) == 1 else math.inf if eta > 1 else 0.0
    return mean_selection_probability(epsilon, sinr, math.inf, frames, recursion)


def _slot_rate(r: Values, frames: int) -> Tensor:
    return _checked("r", r) * (integer("frames", frames, 1, 10**18) + 1) / frames


def dmt(r: Values, frames: int, p_c: Values) -> Tensor:
    """Compute the paper's diversity gain of selective forwarding, (1 - r')+ + (1 - r' / `P_C`)+.

    Here r' = r (L + 1) / L, and (x)+ = max(x, 0). `r` and `p_c` broadcast against each other.

    Args:
        r: The multiplexing gain, at least 0.
        frames: The number L of frames in a run, at least 1.
        p_c: The mean selection probability `P_C`, from 0 to 1.

    Examples:
        The diversity gain is 2 at r = 0. At r' = `P_C` = 0.5, only the direct hop's 0.5 is left.

        >>> dmt([0.0, 0.4], frames=4, p_c=0.5).tolist()
        [2.0, 0.5]
    """
    rate, p_c = _slot_rate(r, frames), _checked("p_c", p_c, 1)
    relayed = (1 - rate / torch.where(p_c > 0, p_c, 1)).clamp(min=0) * (p_c > 0)
    return (1 - rate).clamp(min=0) + relayed


def miso_dmt(r: Values, frames: int) -> Tensor:
    """Compute the 2 x 1 MISO bound on the diversity gain, 2 (1 - r')+, with r' = r (L + 1) / L.

    Genie-aided relays, which forward every symbol correctly, reach this bound.

    Args:
        r: The multiplexing gain, at least 0, as a number or a tensor of any shape.
        frames: The number L of frames in a run, at least 1.

    Examples:
        The diversity gain falls from 2 at r = 0 to 0 at r = L / (L + 1).

        >>> miso_dmt([0.0, 0.4, 0.8], frames=4).tolist()
        [2.0, 1.0, 0.0]
    """
    return dmt(r, frames, 1.0)


def crc_dmt(r: Values, frames: int, eta: float) -> Tensor:
    """Compute the diversity gain of CRC relaying, (1 - r')+ + min(1 - r', eta - 1 - r')+.

    Here r' = r (L + 1) / L, and (x)+ = max(x, 0). The paper cites this curve without a formula, so
    the formula is this package's own.

    Args:
        r: The multiplexing gain, at least 0, as a number or a tensor of any shape.
        frames: The number L of frames in a run, at least 1.
        eta: The source-to-relay SNR in dB divided by the inter-relay SNR in dB, above 0.

    Examples:
        Interference as strong as the signal (eta = 1) removes the relays' diversity, and eta = 2
        restores it.

        >>> [crc_dmt(0.0, frames=20, eta=eta).item() for eta in (1, 2)]
        [1.0, 2.0]
    """
    rate = _slot_rate(r, frames)
    relayed = min(1.0, number("eta", eta, 0, above=True) - 1) - rate
    return (1 - rate).clamp(min=0) + relayed.clamp(min=0)
