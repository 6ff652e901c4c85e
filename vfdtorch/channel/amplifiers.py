"""The Rapp model of a power amplifier."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from vfdtorch.core.checks import SettingError, number
from vfdtorch.core.tensors import constant, power
from vfdtorch.kernels.elementwise import elementwise

_LIMITS = {"backoff_db": (-20, 100), "smoothness": (0.25, 100), "phase_deg": (-90, 90)}


@dataclass(frozen=True)
class Rapp:
    """x (1 + a^2p)^(-1/2p) exp(j phi 2 a^2 / (1 + a^2)), with a = |x| / 10^(backoff / 20).

    Each argument may be a range [low, high]. Every node then draws its own value, uniformly and
    anew in each run. Calling such an amplifier directly takes the middle of each range.

    Args:
        backoff_db: The saturation amplitude over that of unit power, in dB.
        smoothness: p. A large one clips hard.
        phase_deg: phi, the rotation at the saturation amplitude, in degrees.

    Examples:
        >>> Rapp(backoff_db=0, phase_deg=0)(torch.tensor([0j, 100])).abs()
        tensor([0.0000, 1.0000])
    """

    backoff_db: float | Sequence[float] = 2.0
    smoothness: float | Sequence[float] = 2.0
    phase_deg: float | Sequence[float] = 15.0

    def __post_init__(self) -> None:
        for key, limits in _LIMITS.items():
            object.__setattr__(self, key, _value_or_range(key, getattr(self, key), *limits))

    @property
    def random_settings(self) -> int:
        """How many uniform numbers a node draws for `drawn`."""
        return len(_LIMITS) if any(low < high for low, high in self._ranges) else 0

    @property
    def _ranges(self) -> tuple[tuple[float, float], ...]:
        values = (getattr(self, key) for key in _LIMITS)
        return tuple(x if isinstance(x, tuple) else (x, x) for x in values)

    @property
    def _middle(self) -> tuple[float, float, float]:
        backoff_db, smoothness, phase_deg = ((low + high) / 2 for low, high in self._ranges)
        return 10 ** (-backoff_db / 10), smoothness, math.radians(phase_deg)

    def __call__(self, x: Tensor) -> Tensor:
        return _amplified(x, *constant(self._middle, x.real.dtype, x.device))

    def on_samples(self, x: Tensor) -> Tensor:
        """The same but for rounding, and faster at p = 2, for samples of about unit power."""
        drive, smoothness, phi = self._middle
        if smoothness != 2:
            return self(x)
        j = constant(1j, x.dtype, x.device)
        return _rapp_by_roots(x, j, *constant((drive, phi), x.real.dtype, x.device))

    def drawn(self, uniform: Tensor) -> Callable[[Tensor], Tensor]:
        """The amplifiers of nodes that drew these numbers, [..., 3], for signals [..., n]."""
        low, high = constant(self._ranges, uniform.dtype, uniform.device).unbind(-1)
        backoff_db, smoothness, phase_deg = torch.lerp(low, high, uniform).split(1, -1)
        settings = (10 ** (-backoff_db / 10), smoothness, phase_deg.deg2rad())
        return lambda x: _amplified(x, *(each.to(x.real.dtype) for each in settings))


def _value_or_range(key: str, value: object, low: float, high: float) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple):
        return number(key, value, low, high)
    ends = tuple(number(key, x, low, high) for x in value)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise SettingError(key, value, "must be a number, or a range [low,high] in that order.")
    return ends[0] if ends[0] == ends[1] else ends


def _amplified(x: Tensor, *settings: Tensor) -> Tensor:
    return _rapp(x, constant(1j, x.dtype, x.device), *settings)


@elementwise("complex")
def _rapp(x: Tensor, j: Tensor, drive: Tensor, p: Tensor, phi: Tensor) -> Tensor:
    level = power(x) * drive
    exponent = p * (level + 1e-30).log()
    softplus = (exponent + exponent.abs()) * 0.5 + (1 + (-exponent.abs()).exp()).log()
    return turned(x, j, (softplus / (-2 * p)).exp(), phi * level / (1 + level))


@elementwise("complex")
def _rapp_by_roots(x: Tensor, j: Tensor, drive: Tensor, phi: Tensor) -> Tensor:
    level = power(x) * drive
    return turned(x, j, 1 / (1 + level * level).sqrt().sqrt(), phi * level / (1 + level))


def turned(x: Tensor, j: Tensor, size: Tensor | float, half: Tensor) -> Tensor:
    """x `size` exp(2 j `half`) in a kernel's formula, whose sine holds within +-pi/2."""
    sine, cosine = half.sin(), (math.pi / 2 - half.abs()).sin()
    return x * (size * (1 - 2 * sine * sine)) + x * j * (size * 2 * sine * cosine)
