"""Laws of a fade with unit mean power and uniform phase."""

from dataclasses import dataclass

import numpy as np


class Fading:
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
    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return complex_normal(random, shape)

    def log_density(self, power: np.ndarray) -> np.ndarray:
        return -power
