"""Laws of a fade with unit mean power and uniform phase."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, i0e

from vfdtorch.core.checks import number


class Fading:
    """A law needs only `draw`. Importance sampling also needs `log_density`.

    `draw(random, shape)` gives complex gains of unit mean power, from a numpy generator.

    Examples:
        >>> class Real(Fading):
        ...     def draw(self, random, shape):
        ...         return random.standard_normal(shape) + 0j
    """

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Complex fades."""
        raise NotImplementedError

    def log_density(self, power: np.ndarray) -> np.ndarray:
        """The log density of |h|^2."""
        raise NotImplementedError


def complex_normal(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return random.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * 0.5**0.5


@dataclass(frozen=True)
class Rayleigh(Fading):
    """h is complex Gaussian of variance 1, so |h|^2 has the density exp(-x).

    Examples:
        >>> gains = Rayleigh().draw(np.random.default_rng(0), (100_000,))
        >>> print(np.var(abs(gains) ** 2).round(1))
        1.0
    """

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return complex_normal(random, shape)

    def log_density(self, power: np.ndarray) -> np.ndarray:
        return -power


def _random_phase(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return np.exp(2j * np.pi * random.random(shape))


@dataclass(frozen=True)
class Unfaded(Fading):
    """|h| = 1, with a uniform phase in each slot.

    Examples:
        >>> abs(Unfaded().draw(np.random.default_rng(0), (2,))).round(9)
        array([1., 1.])
    """

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return _random_phase(random, shape)


@dataclass(frozen=True)
class Rician(Fading):
    """h = sqrt(K / (K + 1)) exp(j phi) + sqrt(1 / (K + 1)) CN(0, 1), with a uniform phase phi.

    Args:
        k_factor: K, the power of the line of sight over that of the scatter. It is not in dB.

    Examples:
        >>> gains = Rician(k_factor=3).draw(np.random.default_rng(0), (100_000,))
        >>> print(np.var(abs(gains) ** 2).round(1))
        0.4
    """

    k_factor: float = 3.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "k_factor", number("k_factor", self.k_factor, 0, 1e6))

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        scatter = complex_normal(random, shape)
        sight = self.k_factor**0.5 * _random_phase(random, shape)
        return (sight + scatter) / (1 + self.k_factor) ** 0.5

    def log_density(self, power: np.ndarray) -> np.ndarray:
        sight, size = self.k_factor**0.5, np.sqrt((1 + self.k_factor) * power)
        return np.log((1 + self.k_factor) * i0e(2 * sight * size)) - (size - sight) ** 2


@dataclass(frozen=True)
class Nakagami(Fading):
    """|h|^2 has a gamma law of shape `m`. At 1 it is Rayleigh fading.

    Args:
        m: At least 0.5. The variance of |h|^2 is 1 / m.

    Examples:
        >>> gains = Nakagami(m=2).draw(np.random.default_rng(0), (100_000,))
        >>> print(np.var(abs(gains) ** 2).round(1))
        0.5
    """

    m: float = 2.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "m", number("m", self.m, 0.5, 1e6))

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return np.sqrt(random.gamma(self.m, 1 / self.m, shape)) * _random_phase(random, shape)

    def log_density(self, power: np.ndarray) -> np.ndarray:
        m = self.m
        return m * np.log(m) - gammaln(m) + (m - 1) * np.log(power) - m * power
