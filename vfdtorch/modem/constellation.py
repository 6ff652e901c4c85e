"""Constellations of unit mean energy."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from vfdtorch.core.backend import needs_gradient, self_check, takes_fused
from vfdtorch.core.checks import SettingError, choice, integer
from vfdtorch.core.part import Part
from vfdtorch.core.selfcheck import Make
from vfdtorch.core.tensors import as_bits, constant, power
from vfdtorch.modem.labels import labels_of

ORDERS = tuple(2**bits for bits in range(1, 9))


@dataclass(frozen=True)
class Constellation(Part):
    """BPSK (+1, -1) or square QAM with the labels of 3GPP 38.211. The first bit is the MSB.

    `modulate` maps bits [..., m * bits] to symbols [..., m] of unit mean energy.

    Args:
        order: 2, 4, 16 or 64. `from_points` makes any other constellation.

    Examples:
        >>> Constellation(4).modulate(torch.tensor([0, 0, 1, 0])) * 2**0.5
        tensor([ 1.0000+1.0000j, -1.0000+1.0000j])
    """

    order: int = 4

    def __post_init__(self) -> None:
        choice("order", self.order, (2, 4, 16, 64))
        object.__setattr__(self, "order", integer("order", self.order, 2, 64))

    @staticmethod
    def from_points(points: Any) -> "Constellation":
        """A constellation of your own, scaled to unit mean energy.

        Args:
            points: 2 to 256 distinct points, a power of two, in the order of their labels. Each
                is a number, a pair [real, imaginary], or text such as "1-2j".

        Examples:
            >>> Constellation.from_points([0, 2]).points.real
            tensor([0.0000, 1.4142], dtype=torch.float64)
        """
        given = points.tolist() if hasattr(points, "tolist") else points
        try:
            table = [complex(*x) if isinstance(x, list | tuple) else complex(x) for x in given]
        except (TypeError, ValueError):
            problem = "must list numbers, pairs [real,imaginary], or text such as 1-2j."
            raise SettingError("points", given, problem) from None
        if len(table) not in ORDERS:
            problem = f"has {len(table)} points, and needs a power of two from 2 to 256."
            raise SettingError("points", given, problem)
        if not all(map(cmath.isfinite, table)) or len(set(table)) < len(table):
            raise SettingError("points", given, "must be finite and distinct.")
        largest = max(map(abs, table))
        return Points(len(table), tuple(_rounded(x / largest) for x in table))

    @property
    def bits_per_symbol(self) -> int:
        return self.order.bit_length() - 1

    @property
    def labels(self) -> tuple[tuple[int, ...], ...]:
        return labels_of(self.order)

    @cached_property
    def values(self) -> tuple[complex, ...]:
        """The points as Python numbers."""
        raw = self._unscaled()
        scale = math.sqrt(sum(x.real**2 + x.imag**2 for x in raw) / self.order)
        return tuple(x / scale for x in raw)

    def _unscaled(self) -> tuple[complex, ...]:
        return tuple(complex(_amplitude(bits[::2]), _amplitude(bits[1::2])) for bits in self.labels)

    @property
    def points(self) -> Tensor:
        """[order], complex128, by label."""
        return torch.tensor(self.values, dtype=torch.complex128)

    def points_as(self, dtype: torch.dtype, device: torch.device) -> Tensor:
        """`points`, which are copied to a device once unless they can change."""
        if type(self).points is Constellation.points:
            return constant(self.values, dtype, device)
        return self.points.to(device, dtype)

    def refusal(self, link: Any) -> str:
        if self.order == link.modulation.order:
            return ""
        return (
            f"relay_modulation has {self.order} points, and must have as many as the source's "
            f"modulation: {link.modulation.order}"
        )

    def hand_built_rival(self) -> "Constellation":
        return usual(self.order)

    def symbol_count(self, bits: int) -> int:
        symbols, rest = divmod(bits, self.bits_per_symbol)
        if rest:
            raise ValueError(
                f"a frame of {bits} coded bits does not fill whole symbols "
                f"of {self.bits_per_symbol} bits"
            )
        return symbols

    def by_symbol(self, x: Tensor) -> Tensor:
        """[..., m * bits] -> [..., m, bits]."""
        return x.unflatten(-1, (self.symbol_count(x.shape[-1]), self.bits_per_symbol))

    def modulate(self, bits: Tensor, dtype: torch.dtype = torch.complex64) -> Tensor:
        """[..., m * bits] -> [..., m]."""
        bits = as_bits(bits)
        grouped, points = self.by_symbol(bits), self.points_as(dtype, bits.device)
        if not needs_gradient(points) and takes_fused(bits, points):
            from vfdtorch.kernels.mapper import modulate

            return modulate(bits, points)
        label = sum(bit << i for i, bit in enumerate(reversed(grouped.unbind(-1))))
        label = torch.as_tensor(label).long()
        return points.gather(0, label.flatten()).view(label.shape)

    def mean_symbol(self, llr: Tensor) -> Tensor:
        """The posterior mean, [..., m], from the LLRs of independent bits, [..., m * bits]."""
        return self.moments(llr)[0]

    def moments(self, llr: Tensor) -> tuple[Tensor, Tensor]:
        """That mean, and the variance about it."""
        points = self.points_as(torch.complex128, llr.device)
        table = torch.stack([points.real, points.imag, power(points)], 1).to(llr.dtype)
        chances = [llr.new_ones(())]
        for bit in self.by_symbol(llr).unbind(-1):
            zero = torch.sigmoid(bit)
            chances = [chance * x for chance in chances for x in (zero, 1 - zero)]
        real, imag, energy = (torch.stack(chances, -1) @ table).to(llr.dtype).unbind(-1)
        return torch.complex(real, imag), (energy - real * real - imag * imag).clamp(min=0)


@dataclass(frozen=True)
class Points(Constellation):
    """What `Constellation.from_points` makes."""

    table: tuple[complex, ...] = ()

    def __post_init__(self) -> None:
        choice("order", self.order, [len(self.table)])

    def _unscaled(self) -> tuple[complex, ...]:
        return self.table


def _rounded(x: complex) -> complex:
    """The points are part of a task's hash, which must not depend on a machine's last digit."""
    return complex(round(x.real, 13) + 0.0, round(x.imag, 13) + 0.0)


def _amplitude(bits: tuple[int, ...]) -> int:
    if not bits:
        return 0
    return (1 - 2 * bits[0]) * (2 ** (len(bits) - 1) - _amplitude(bits[1:]))


def qam(order: int) -> Constellation:
    """BPSK, QPSK, 16-QAM or 64-QAM, for an `order` of 2, 4, 16 or 64.

    Examples:
        >>> (qam(16).points[0b0011] * 10**0.5).item()
        (3+3j)
    """
    return Constellation(order)


def psk(order: int) -> Constellation:
    """Phase-shift keying with Gray labels. Label 0 lies at the angle pi / `order`.

    Examples:
        >>> (psk(8).points[[0, 1, 3, 2]].angle() * 8 / math.pi).round().tolist()
        [1.0, 3.0, 5.0, 7.0]
    """
    steps = range(int(choice("order", order, ORDERS)))
    by_label = {i ^ i >> 1: cmath.exp(1j * math.pi * (2 * i + 1) / order) for i in steps}
    return Constellation.from_points([by_label[label] for label in steps])


def relabelled(permutation: Sequence[int]) -> Constellation:
    """QAM with other labels: label i is sent on the point whose Gray label is `permutation[i]`.

    Examples:
        >>> bool(torch.allclose(relabelled([0, 1, 3, 2]).points[2], qam(4).points[3]))
        True
    """
    order = len(permutation)
    if order not in ORDERS or sorted(permutation) != list(range(order)):
        problem = "must hold each number from 0 once, up to a power of two such as 16."
        raise SettingError("permutation", permutation, problem)
    return Constellation.from_points([usual(order).values[int(x)] for x in permutation])


def usual(order: int) -> Constellation:
    """QAM, or PSK for the orders that have no square."""
    return qam(order) if order in (2, 4, 16, 64) else psk(order)


@self_check.sample("the mapper")
def _sample(make: Make) -> list[Tensor]:
    return [qam(4).modulate(make(2, 70, dtype=torch.uint8))]
