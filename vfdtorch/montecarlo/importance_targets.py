"""The distribution from which importance sampling redraws a gain at all antennas of a receiver."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

_WIDE_CHANCE = 0.3


def energy(gain: np.ndarray) -> np.ndarray:
    """Summed over the antennas, which are the last axis."""
    return inner(gain, gain).real


def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a.conj(), b)


class Target(NamedTuple):
    """A mixture of complex Student distributions, each centred on a multiple of the gain `other`.

    On n antennas the density falls as (1 + u)^-(n + 2), where u is the squared distance from
    the centre over the spread. That heavy tail covers near misses too.

    Attributes:
        other: [..., candidates, antennas].
        along: The spread in the direction of `other`, [..., candidates].
        across: The spread in all other directions. Where `other` is zero it equals `along`.
        ratios: The multiples of `other` on which the components are centred.
        chances: The probability of each multiple.
        widths: The factor on both spreads at each multiple, or one factor for all.
    """

    other: np.ndarray
    along: np.ndarray
    across: np.ndarray
    ratios: np.ndarray = np.zeros(1)
    chances: np.ndarray = np.ones(1)
    widths: np.ndarray = np.ones(1)

    def with_shallow_fades(self) -> "Target":
        """Add a wider copy of each component, if the receiver has several antennas.

        There a shallow fade is far likelier than a deep one. Under a weak code it causes most of
        the errors, together with strong noise. If it were drawn too rarely, most estimates would
        be low and their intervals would not show it.
        """
        if (antennas := self.other.shape[-1]) == 1:
            return self
        return self._replace(
            ratios=np.tile(self.ratios, 2),
            chances=np.outer([1 - _WIDE_CHANCE, _WIDE_CHANCE], self.chances).ravel(),
            widths=np.repeat([1, 3 * antennas**0.5], len(self.ratios)),
        )

    def at(self, index: tuple[np.ndarray, ...]) -> "Target":
        return Target(self.other[index], self.along[index], self.across[index], *self[3:])

    def _polar(self) -> tuple[np.ndarray, np.ndarray]:
        size = np.sqrt(energy(self.other))
        return size, self.other * (1 / np.where(size > 0, size, 1))[..., None]

    def draw(self, tail: np.ndarray, turn: np.ndarray, which: np.ndarray) -> np.ndarray:
        """From uniform numbers in (0, 1]: two of the shape of `other`, and one for each run."""
        # Given the earlier antennas, the next has a wider Student distribution with a lighter tail.
        growth = tail ** (-1 / (2 + np.arange(tail.shape[-1])))
        power = (growth - 1) * (growth.cumprod(-1) / growth)
        offset, (_, direction) = np.sqrt(power) * np.exp(2j * np.pi * turn), self._polar()
        picked = np.searchsorted(self.chances.cumsum()[:-1], which)
        width = np.broadcast_to(self.widths, self.ratios.shape)[picked, None]
        along, across = np.sqrt(self.along * width), np.sqrt(self.across * width)
        stretch = (along - across) * inner(direction, offset)
        ratio = self.ratios[picked, None, None]
        return self.other * ratio + across[..., None] * offset + stretch[..., None] * direction

    def log_density(self, gain: np.ndarray) -> np.ndarray:
        """[..., candidates]."""
        antennas, (size, direction) = gain.shape[-1], self._polar()
        share = inner(direction, gain)
        aside = energy(gain - share[..., None] * direction) / self.across
        gap = share - np.multiply.outer(self.ratios, size)
        distance = aside + (gap.real**2 + gap.imag**2) / self.along
        total = 1 + distance / self.widths.reshape(-1, *[1] * size.ndim)
        nearest = total.min(0)  # Taken out of the sum, which then cannot underflow.
        terms = reduce(np.multiply, [nearest / total] * (antennas + 2))
        mixed = np.einsum("i,i...", self.chances / self.widths**antennas, terms)
        volume = np.log(self.along) + (antennas - 1) * np.log(self.across)
        constant = gammaln(antennas + 2) - antennas * np.log(np.pi)
        return constant - volume + np.log(mixed) - (antennas + 2) * np.log(nearest)
