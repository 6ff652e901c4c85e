"""Non-Gaussian noise distributions, each a random scaling of Gaussian noise."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.core.checks import number
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise

_PROBE_SAMPLES = 1 << 18


class Mixture(NamedTuple):
    """A mixture of zero-mean complex Gaussians: each component's probability and variance."""

    weights: np.ndarray
    variances: np.ndarray


class NoiseLaw:
    """The base class of non-Gaussian noise distributions, which are Gaussian scale mixtures.

    Each noise sample is complex Gaussian with a variance that is drawn anew for that sample. A
    subclass implements `scale`, which generates the noise, and `mixture`, which describes it to the
    genie-aided detector (`told`). Variances are relative to the unit noise variance of the SNR.

    Examples:
        Noise whose variance is 1 or 9 with equal probability has the mean power 5.

        >>> class TwoLevels(NoiseLaw):
        ...     def scale(self, unit, random):
        ...         return unit * torch.from_numpy(random.choice([1.0, 3.0], tuple(unit.shape)))
        ...     def mixture(self):
        ...         return Mixture(np.array([0.5, 0.5]), np.array([1.0, 9.0]))
        >>> round(TwoLevels().mean_power, 1)
        5.0
    """

    def scale(self, unit: Tensor, random: np.random.Generator) -> Tensor:
        """Turn Gaussian noise into noise of this distribution, with the same shape.

        Args:
            unit: Complex Gaussian samples of variance 1, in any shape.
            random: The NumPy generator from which the variances must be drawn.
        """
        raise NotImplementedError

    def mixture(self) -> Mixture:
        """Return the Gaussian mixture that a detector assumes: `weights` and `variances`."""
        raise NotImplementedError

    @cached_property
    def mean_power(self) -> float:
        """The noise power E|n|^2, which linear estimators need. By default it is sampled once."""
        unit = torch.ones(_PROBE_SAMPLES, dtype=torch.complex128, device="cpu")
        return power(self.scale(unit, np.random.default_rng(0))).mean().item()


@dataclass(frozen=True)
class Impulsive(NoiseLaw):
    """Bernoulli-Gaussian impulsive noise.

    Each sample is CN(0, `variance`) with the probability `chance`, and CN(0, 1) otherwise. The mean
    power is therefore 1 + `chance` (`variance` - 1).

    Args:
        chance: The probability that a sample is hit by an impulse, from 0 to 1.
        variance: The total variance of a sample that is hit, relative to the background noise. It
            is linear, from 1e-3 to 1e8.

    Examples:
        Almost only impulses exceed a power of 10, so that has the probability 0.05 exp(-10 / 100).

        >>> random = np.random.default_rng(0)
        >>> unit = torch.from_numpy(random.normal(0, 0.5**0.5, (200_000, 2)) @ [1, 1j]).cfloat()
        >>> noise = Impulsive(chance=0.05, variance=100).scale(unit, random)
        >>> measured = (noise.abs() ** 2 > 10).float().mean()
        >>> print(f"measured {measured:.3f}, theory {0.05 * math.exp(-0.1):.3f}")
        measured 0.045, theory 0.045
    """

    chance: float = 0.05
    variance: float = 100.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "chance", number("chance", self.chance, 0, 1))
        object.__setattr__(self, "variance", number("variance", self.variance, 1e-3, 1e8))

    def scale(self, unit: Tensor, random: np.random.Generator) -> Tensor:
        raw = random.bit_generator.random_raw(-(-unit.numel() // 2))
        words = torch.from_numpy(raw.view(np.int32)[: unit.numel()]).view(unit.shape)
        bound = torch.tensor((2 * self.chance - 1) * 2.0**31 + 512 * (self.chance == 1))
        return _struck(unit, words.to(unit.device), bound, torch.tensor(self.variance**0.5))

    def mixture(self) -> Mixture:
        return Mixture(np.array([1 - self.chance, self.chance]), np.array([1, self.variance]))

    @cached_property
    def mean_power(self) -> float:
        return 1 + self.chance * (self.variance - 1)


@elementwise("complex")
def _struck(unit: Tensor, words: Tensor, bound: Tensor, size: Tensor) -> Tensor:
    return unit * size.where(words < bound, 1.0)


@dataclass(frozen=True)
class Student(NoiseLaw):
    """Heavy-tailed noise with a complex Student's t distribution.

    With nu = `degrees`, the density is (1 + 2 |n|^2 / nu)^(-nu / 2 - 1) / pi.

    Args:
        degrees: The degrees of freedom nu, from 1 to 1e6. Fewer give heavier tails, and many
            approach Gaussian noise of variance 1.

    Examples:
        The tail is P(|n|^2 > t) = (1 + 2 t / nu)^(-nu / 2), which is 1 / 27 for nu = 3 and t = 12.

        >>> random = np.random.default_rng(0)
        >>> unit = torch.from_numpy(random.normal(0, 0.5**0.5, (200_000, 2)) @ [1, 1j])
        >>> noise = Student(degrees=3).scale(unit, random)
        >>> print(f"measured {(noise.abs() ** 2 > 12).float().mean():.3f}, theory {1 / 27:.3f}")
        measured 0.037, theory 0.037
    """

    degrees: float = 3.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "degrees", number("degrees", self.degrees, 1, 1e6))

    def scale(self, unit: Tensor, random: np.random.Generator) -> Tensor:
        shape = self.degrees / 2  # The precision has a gamma distribution of mean 1.
        precision = random.standard_gamma(shape, tuple(unit.shape)) / shape
        return unit * torch.from_numpy(np.maximum(precision, 1e-24) ** -0.5).to(unit.real)

    def mixture(self) -> Mixture:
        """Approximate the distribution by a finite Gaussian mixture.

        The components come from the trapezoid rule over the logarithm of the inverse variance, and
        cover all but about a millionth of the samples.
        """
        shape = self.degrees / 2
        step = 1.4 / math.sqrt(shape + 1)
        logs = step * np.arange(-60, 10)
        weights = np.exp(shape * (logs + 1 - np.exp(logs)))
        kept = weights > 1e-6
        return Mixture(weights[kept] / weights[kept].sum(), np.exp(-logs[kept]))

    @cached_property
    def mean_power(self) -> float:
        """The noise power nu / (nu - 2). It is infinite for 2 degrees of freedom or fewer."""
        return self.degrees / (self.degrees - 2) if self.degrees > 2 else math.inf
