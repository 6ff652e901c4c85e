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
    """BPSK or square QAM with Gray labels and unit mean energy.

    BPSK maps bit 0 to +1 and bit 1 to -1. QAM has the labels of 3GPP TS 38.211. A symbol's first
    bit is the most significant bit of its label. `from_points` builds any other constellation.

    Args:
        order: The number of constellation points, which is 2, 4, 16 or 64.

    Examples:
        QPSK sends the bits (b0, b1) as ((1 - 2 b0) + j (1 - 2 b1)) / sqrt(2).

        >>> Constellation(4).modulate(torch.tensor([0, 0, 1, 0])) * 2**0.5
        tensor([ 1.0000+1.0000j, -1.0000+1.0000j])
    """

    order: int = 4

    def __post_init__(self) -> None:
        choice("order", self.order, (2, 4, 16, 64))
        object.__setattr__(self, "order", integer("order", self.order, 2, 64))

    @staticmethod
    def from_points(points: Any) -> "Constellation":
        """Build a constellation from your own points, scaled to unit mean energy.

        Args:
            points: The distinct constellation points, in the order of their labels. Their number is
                a power of two from 2 to 256. Each is a number, a pair [real, imaginary], or text
                such as "1-2j".

        Examples:
            On-off keying of unit mean energy has the amplitudes 0 and sqrt(2).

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
        """The number of bits that a symbol carries, log2(`order`)."""
        return self.order.bit_length() - 1

    @property
    def labels(self) -> tuple[tuple[int, ...], ...]:
        """The bits of each point's label, [order, bits], with the most significant bit first."""
        return labels_of(self.order)

    @cached_property
    def values(self) -> tuple[complex, ...]:
        """The constellation points as Python numbers, in the order of their labels."""
        raw = self._unscaled()
        scale = math.sqrt(sum(x.real**2 + x.imag**2 for x in raw) / self.order)
        return tuple(x / scale for x in raw)

    def _unscaled(self) -> tuple[complex, ...]:
        return tuple(complex(_amplitude(bits[::2]), _amplitude(bits[1::2])) for bits in self.labels)

    @property
    def points(self) -> Tensor:
        """The constellation points in the order of their labels, [order], as complex128."""
        return torch.tensor(self.values, dtype=torch.complex128)

    def points_as(self, dtype: torch.dtype, device: torch.device) -> Tensor:
        """Return `points` with this `dtype` on this `device`. Fixed points are copied only once."""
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
        """Return the number of symbols that carry this many `bits`, which must fill them all."""
        symbols, rest = divmod(bits, self.bits_per_symbol)
        if rest:
            raise ValueError(
                f"a frame of {bits} coded bits does not fill whole symbols "
                f"of {self.bits_per_symbol} bits"
            )
        return symbols

    def by_symbol(self, x: Tensor) -> Tensor:
        """Group bits or LLRs by symbol, from [..., m * bits] to [..., m, bits]."""
        return x.unflatten(-1, (self.symbol_count(x.shape[-1]), self.bits_per_symbol))

    def modulate(self, bits: Tensor, dtype: torch.dtype = torch.complex64) -> Tensor:
        """Map bits to complex symbols, [..., m].

        Args:
            bits: The zeros and ones to send, [..., m * bits], in any dtype.
            dtype: The complex dtype of the symbols.
        """
        bits = as_bits(bits)
        grouped, points = self.by_symbol(bits), self.points_as(dtype, bits.device)
        if not needs_gradient(points) and takes_fused(bits, points):
            from vfdtorch.kernels.mapper import modulate

            return modulate(bits, points)
        label = sum(bit << i for i, bit in enumerate(reversed(grouped.unbind(-1))))
        label = torch.as_tensor(label).long()
        return points.gather(0, label.flatten()).view(label.shape)

    def mean_symbol(self, llr: Tensor) -> Tensor:
        """Return the soft symbols E[x], [..., m], for independent bits' LLRs, [..., m * bits]."""
        return self.moments(llr)[0]

    def moments(self, llr: Tensor) -> tuple[Tensor, Tensor]:
        """Return the soft symbols E[x] and their variances E|x - E[x]|^2, each [..., m].

        Args:
            llr: The LLRs of the bits, which are assumed independent, [..., m * bits].
        """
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
    """Return BPSK or square QAM with Gray labels and unit mean energy.

    Args:
        order: The number of points, which is 2 for BPSK, 4 for QPSK, or 16 or 64 for QAM.

    Examples:
        In 16-QAM, the label 0011 is the corner point (3 + 3j) / sqrt(10).

        >>> (qam(16).points[0b0011] * 10**0.5).item()
        (3+3j)
    """
    return Constellation(order)


def psk(order: int) -> Constellation:
    """Return phase-shift keying with Gray labels. Label 0 lies at the angle pi / `order`.

    Args:
        order: The number of points, which is a power of two from 2 to 256.

    Examples:
        The Gray sequence 0, 1, 3, 2 gives neighbouring points, at odd multiples of pi / 8.

        >>> (psk(8).points[[0, 1, 3, 2]].angle() * 8 / math.pi).round().tolist()
        [1.0, 3.0, 5.0, 7.0]
    """
    steps = range(int(choice("order", order, ORDERS)))
    by_label = {i ^ i >> 1: cmath.exp(1j * math.pi * (2 * i + 1) / order) for i in steps}
    return Constellation.from_points([by_label[label] for label in steps])


def relabelled(permutation: Sequence[int]) -> Constellation:
    """Return QAM with another labelling, or PSK for an order that `qam` does not have.

    Args:
        permutation: The numbers from 0 to order - 1 in any sequence, where the order is a power of
            two from 2 to 256. Label i is sent on the point whose Gray label is `permutation[i]`.

    Examples:
        In anti-Gray QPSK, the labels 00 and 01 lie opposite each other, at the distance 2.

        >>> points = relabelled([0, 3, 1, 2]).points
        >>> round(abs(points[0b00] - points[0b01]).item(), 6)
        2.0
    """
    order = len(permutation)
    if order not in ORDERS or sorted(permutation) != list(range(order)):
        problem = "must hold each number from 0 once, up to a power of two such as 16."
        raise SettingError("permutation", permutation, problem)
    return Constellation.from_points([usual(order).values[int(x)] for x in permutation])


def usual(order: int) -> Constellation:
    """Return QAM for the orders 2, 4, 16 and 64, and PSK for the others."""
    return qam(order) if order in (2, 4, 16, 64) else psk(order)


@self_check.sample("the mapper")
def _sample(make: Make) -> list[Tensor]:
    return [qam(4).modulate(make(2, 70, dtype=torch.uint8))]
