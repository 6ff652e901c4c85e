"""A generalised memory polynomial, and its fit to two captures of an amplifier."""

from dataclasses import dataclass, field

import numpy as np
import scipy  # It loads each subpackage on first use.
import torch
from torch import Tensor
from torch.nn.functional import pad

from vfdtorch.core.backend import on_host
from vfdtorch.core.checks import InputError
from vfdtorch.core.tensors import tensor_cache

FIRST_DELAY, LAST_DELAY = -8, 24
# A term is x[n] |x[n - lag]|^power. Those without a lag are filtered over all the delays.
_TERMS = (
    *((power, 0) for power in range(5)),
    *((power, lag) for power in (1, 2) for lag in (-3, -1, 1, 3)),
)
_DELAYS_OF_LAGGED = range(-2, 7)
_RIDGE = 1e-5  # It keeps the response tame outside the band that the capture fills.
_PAUSE_SAMPLES, _PAUSE_POWER = 64, 2e-3  # A pause is this long, and this far below the peak.
_HELD_OUT = 0.2
_LEAST_SAMPLES, _MOST_SAMPLES, _CHUNK = 2000, 1 << 18, 1 << 13
_LEAST_CORRELATION = 0.6


@dataclass(frozen=True, eq=False)
class Fit:
    """A model that maps the input to the time-aligned output, each divided by its rms.

    Attributes:
        taps: The polynomial's coefficients, [terms, delays].
        delay: The delay of the output behind the input, in samples.
        peak: The largest input amplitude, over the rms.
        error_db: The error's power over the output's in dB, on samples that were held out of a fit.
        band: The share of the sample rate that holds 99% of the input's power.
        examples: The input and the output of some held-out samples, aligned and over their rms.
    """

    taps: np.ndarray = field(repr=False)
    delay: int
    input_rms: float
    output_rms: float
    peak: float
    error_db: float
    band: float
    examples: tuple[np.ndarray, np.ndarray] = field(repr=False)

    def __call__(self, x: Tensor) -> Tensor:
        """Apply the model to samples, [..., n]. Samples before and after them count as zero."""
        length = scipy.fft.next_fast_len(x.shape[-1] + LAST_DELAY - FIRST_DELAY)
        filters, spectrum = _filters(self, length, x.dtype, x.device), x.new_zeros(())
        for term, response in zip(_terms(pad(x, (0, length - x.shape[-1]))), filters, strict=True):
            spectrum = torch.addcmul(spectrum, torch.fft.fft(term), response)
        return torch.fft.ifft(spectrum)[..., -FIRST_DELAY : x.shape[-1] - FIRST_DELAY]


@tensor_cache
def _filters(fit: Fit, length: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.from_numpy(np.fft.fft(fit.taps, length)).to(device, dtype)


def _terms(x: Tensor) -> list[Tensor]:
    size = x.abs()
    return [x * size.roll(lag, -1) ** power if power else x for power, lag in _TERMS]


@on_host()
def fitted(x: np.ndarray, y: np.ndarray) -> Fit:
    """Fit by least squares. The error comes from a first fit that holds out the last fifth."""
    delay = _delay(x, y)
    x, y = x[max(0, -delay) :], y[max(0, delay) :]
    x, y = _without_pauses(x[: len(y)], y[: len(x)])
    length = min(len(x), _MOST_SAMPLES)
    if length < _LEAST_SAMPLES:
        raise InputError(f"the captures share {length} samples, and a fit needs {_LEAST_SAMPLES}")
    input_rms, output_rms = (float(np.sqrt(np.mean(abs(v[:length]) ** 2))) for v in (x, y))
    x, y = x[:length] / input_rms, y[:length] / output_rms
    margin, split = LAST_DELAY - FIRST_DELAY, round(length * (1 - _HELD_OUT))
    terms = torch.stack(_terms(torch.from_numpy(x))).numpy()
    seen, unseen = (
        _products(terms, y, *ends) for ends in ((margin, split), (split, length - margin))
    )
    first = np.append(_solved(seen), -1)
    error = (first.conj() @ unseen @ first).real / unseen[-1, -1].real
    taps = np.zeros((len(_TERMS), margin + 1), complex)
    taps[tuple(zip(*((term, d - FIRST_DELAY) for term, d in _unknowns()), strict=True))] = _solved(
        seen + unseen
    )
    examples = (x[split:][:4096], y[split:][:4096])
    error_db = float(10 * np.log10(max(error, 1e-12)))
    peak = float(abs(x).max())
    return Fit(taps, delay, input_rms, output_rms, peak, error_db, _band(x), examples)


def _without_pauses(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop idle stretches, which would lower the rms that sets the drive level."""
    level = scipy.ndimage.uniform_filter1d(abs(x / abs(x).max()) ** 2, _PAUSE_SAMPLES)
    active = level > _PAUSE_POWER * level.max()
    return x[active], y[active]


def _band(x: np.ndarray) -> float:
    powers = np.sort(scipy.signal.welch(x, nperseg=512, return_onesided=False, detrend=False)[1])
    return float(np.mean(powers.cumsum() > 0.01 * powers.sum()))


def _unknowns() -> list[tuple[int, int]]:
    """The term and the delay of each coefficient."""
    every = range(FIRST_DELAY, LAST_DELAY + 1)
    return [
        (i, d) for i, (_, lag) in enumerate(_TERMS) for d in (_DELAYS_OF_LAGGED if lag else every)
    ]


def _products(terms: np.ndarray, y: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The Gram matrix of the delayed terms and the output, over samples `start` to `stop`."""
    total = np.zeros((len(_unknowns()) + 1,) * 2, complex)
    for first in range(start, stop, _CHUNK):
        last = min(first + _CHUNK, stop)
        rows = np.stack([*(terms[i, first - d : last - d] for i, d in _unknowns()), y[first:last]])
        total += rows.conj() @ rows.T
    return total


def _solved(products: np.ndarray) -> np.ndarray:
    """Solve the normal equations, with a ridge penalty that favours a model without memory."""
    gram, distances = (
        products[:-1, :-1],
        np.array([abs(d) + abs(_TERMS[i][1]) for i, d in _unknowns()]),
    )
    ridge = gram.diagonal().real * (_RIDGE * distances + 1e-12)
    return np.linalg.solve(gram + np.diag(ridge), products[:-1, -1])


def _delay(x: np.ndarray, y: np.ndarray) -> int:
    """The lag of the highest cross-correlation. A periodic signal gets that of most overlap."""

    def best(x: np.ndarray) -> tuple[int, float]:
        delay = int(abs(scipy.signal.correlate(y, x, method="fft")).argmax()) - (len(x) - 1)
        a, b = x[max(0, -delay) :], y[max(0, delay) :]
        a, b = a[: len(b)], b[: len(a)]
        shared = len(a) >= min(_LEAST_SAMPLES, len(x), len(y))
        return delay, shared * abs(np.vdot(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b))

    if not (x.any() and y.any()):
        raise InputError(f"the {'output' if x.any() else 'input'} capture holds only zeros")
    x, y = x[: 4 * _MOST_SAMPLES] / abs(x).max(), y[: 4 * _MOST_SAMPLES] / abs(y).max()
    delay, correlation = best(x)
    if correlation >= _LEAST_CORRELATION:
        return delay
    cause = "They need the same signal, sample rate and carrier frequency."
    if best(x.conj())[1] >= _LEAST_CORRELATION:
        cause = "One is the other's mirror image: its I and Q are swapped, or Q has the wrong sign."
    raise InputError(
        f"the two captures do not belong together: at the best delay they correlate by "
        f"{correlation:.2f}. {cause}"
    )
