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
    """The Rapp model of a solid-state power amplifier, with AM/AM and AM/PM distortion.

    A complex sample x becomes x (1 + a^(2p))^(-1/(2p)) exp(j phi 2 a^2 / (1 + a^2)), where a = |x|
    / 10^(`backoff_db` / 20) is its amplitude relative to saturation. The output has the shape of
    the input.

    Each argument may also be a range [low, high]. Every node then draws its own value from it,
    uniformly and anew in each run. A direct call uses the middle of each range.

    Args:
        backoff_db: The input back-off in dB, from -20 to 100. It is the saturation power over the
            unit mean power of the input.
        smoothness: The smoothness factor p, from 0.25 to 100. A large p approaches a hard limiter.
        phase_deg: The phase shift phi at the saturation amplitude, in degrees from -90 to 90.

    Examples:
        A small sample is unchanged, a sample at the saturation amplitude is compressed to 2^(-1/4)
        and rotated by phi, and a large sample is limited to 1.

        >>> amplifier = Rapp(backoff_db=0, smoothness=2, phase_deg=15)
        >>> out = amplifier(torch.tensor([0.1 + 0j, 1, 100]))
        >>> out.abs()
        tensor([0.1000, 0.8409, 1.0000])
        >>> out.angle().rad2deg().round()
        tensor([ 0., 15., 30.])
    """

    backoff_db: float | Sequence[float] = 2.0
    smoothness: float | Sequence[float] = 2.0
    phase_deg: float | Sequence[float] = 15.0

    def __post_init__(self) -> None:
        for key, limits in _LIMITS.items():
            object.__setattr__(self, key, _value_or_range(key, getattr(self, key), *limits))

    @property
    def random_settings(self) -> int:
        """How many random numbers each node draws: 3 if any argument is a range, otherwise 0."""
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
        """Amplify time samples of about unit power, [..., n].

        The result equals that of a direct call up to rounding, and is computed faster for p = 2.
        """
        drive, smoothness, phi = self._middle
        if smoothness != 2:
            return self(x)
        j = constant(1j, x.dtype, x.device)
        return _rapp_by_roots(x, j, *constant((drive, phi), x.real.dtype, x.device))

    def drawn(self, uniform: Tensor) -> Callable[[Tensor], Tensor]:
        """Return the amplifiers of nodes whose settings are drawn from the ranges.

        Args:
            uniform: Each node's three numbers from 0 to 1, [..., 3]. They place the back-off, the
                smoothness and the phase shift within their ranges.

        Returns:
            A function that amplifies those nodes' signals, [..., n].
        """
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
    """Compute x `size` exp(2j `half`) inside a kernel, whose sine is valid only within +-pi/2."""
    sine, cosine = half.sin(), (math.pi / 2 - half.abs()).sin()
    return x * (size * (1 - 2 * sine * sine)) + x * j * (size * 2 * sine * cosine)
