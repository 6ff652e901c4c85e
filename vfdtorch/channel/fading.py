"""Fading distributions with unit mean power and uniform phase."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, i0e

from vfdtorch.core.checks import number


class Fading:
    """The base class of fading distributions.

    A subclass implements `draw`, whose coefficients h must have E|h|^2 = 1. The channel scales them
    to each hop's mean SNR. Importance sampling also needs `log_density`.

    Examples:
        This hop is blocked in a fifth of the slots, so its outage probability is 0.2.

        >>> class Blocked(Fading):
        ...     def draw(self, random, shape):
        ...         clear = random.random(shape) < 0.8
        ...         return clear * np.exp(2j * np.pi * random.random(shape)) / 0.8**0.5
        >>> power = abs(Blocked().draw(np.random.default_rng(0), (100_000,))) ** 2
        >>> print(f"mean power {power.mean():.2f}, outage {np.mean(power < 0.1):.2f}")
        mean power 1.00, outage 0.20
    """

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draw complex fading coefficients of unit mean power.

        Args:
            random: The NumPy generator from which every random number must come.
            shape: The shape of the array to return.
        """
        raise NotImplementedError

    def log_density(self, power: np.ndarray) -> np.ndarray:
        """Return the natural logarithm of the density of |h|^2 at each linear value in `power`."""
        raise NotImplementedError


def complex_normal(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return random.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * 0.5**0.5


@dataclass(frozen=True)
class Rayleigh(Fading):
    """Rayleigh fading: h is complex Gaussian with variance 1, so |h|^2 has the density exp(-x).

    Examples:
        A fade deeper than 10 dB has the probability 1 - exp(-0.1).

        >>> h = Rayleigh().draw(np.random.default_rng(0), (1_000_000,))
        >>> print(f"measured {np.mean(abs(h) ** 2 < 0.1):.3f}, theory {1 - np.exp(-0.1):.3f}")
        measured 0.095, theory 0.095
    """

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return complex_normal(random, shape)

    def log_density(self, power: np.ndarray) -> np.ndarray:
        return -power


def _random_phase(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return np.exp(2j * np.pi * random.random(shape))


@dataclass(frozen=True)
class Unfaded(Fading):
    """No fading, as on an AWGN channel: |h| = 1, with a new uniform phase in each slot.

    Examples:
        The amplitude never changes, and the uniform phase makes the mean zero.

        >>> h = Unfaded().draw(np.random.default_rng(0), (100_000,))
        >>> print(f"amplitude {abs(h).min():.2f} to {abs(h).max():.2f}, mean {abs(h.mean()):.1f}")
        amplitude 1.00 to 1.00, mean 0.0
    """

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return _random_phase(random, shape)


@dataclass(frozen=True)
class Rician(Fading):
    """Rician fading: a line-of-sight path with a uniform phase phi, plus Rayleigh scattering.

    The coefficient is h = sqrt(K / (K + 1)) exp(j phi) + sqrt(1 / (K + 1)) w, with w ~ CN(0, 1).

    Args:
        k_factor: The Rician factor K, which is the line-of-sight power over the scattered power. It
            is linear and not in dB, from 0 (Rayleigh fading) to 1e6.

    Examples:
        The outage probability P(|h|^2 < x) is that of a noncentral chi-squared variable with two
        degrees of freedom and the noncentrality 2 K lying below 2 (K + 1) x.

        >>> from scipy.special import chndtr
        >>> h = Rician(k_factor=3).draw(np.random.default_rng(0), (200_000,))
        >>> print(f"measured {np.mean(abs(h) ** 2 < 0.1):.3f}, theory {chndtr(0.8, 2, 6):.3f}")
        measured 0.028, theory 0.028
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
    """Nakagami-m fading: |h|^2 has a gamma distribution with shape `m` and mean 1.

    Args:
        m: The shape parameter, from 0.5 to 1e6. The variance of |h|^2 is 1 / m, and m = 1 is
            Rayleigh fading.

    Examples:
        For m = 2 the outage probability P(|h|^2 < x) is 1 - (1 + 2 x) exp(-2 x).

        >>> h = Nakagami(m=2).draw(np.random.default_rng(0), (200_000,))
        >>> print(f"measured {np.mean(abs(h) ** 2 < 0.1):.3f}, theory {1 - 1.2 * np.exp(-0.2):.3f}")
        measured 0.018, theory 0.018
    """

    m: float = 2.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "m", number("m", self.m, 0.5, 1e6))

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return np.sqrt(random.gamma(self.m, 1 / self.m, shape)) * _random_phase(random, shape)

    def log_density(self, power: np.ndarray) -> np.ndarray:
        m = self.m
        return m * np.log(m) - gammaln(m) + (m - 1) * np.log(power) - m * power
