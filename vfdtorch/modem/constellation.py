"""Gray-labelled constellations of unit mean energy."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from vfdtorch.backend import takes_fused
from vfdtorch.checks import choice, integer
from vfdtorch.tensors import as_bits


@dataclass(frozen=True)
class Constellation:
    """BPSK (+1, -1) or square QAM with the labels of 3GPP 38.211. The first bit is the MSB."""

    order: int = 4

    def __post_init__(self) -> None:
        choice("order", self.order, (2, 4, 16, 64))
        object.__setattr__(self, "order", integer("order", self.order, 2, 64))

    @property
    def bits_per_symbol(self) -> int:
        return self.order.bit_length() - 1

    @cached_property
    def labels(self) -> tuple[tuple[int, ...], ...]:
        shifts = range(self.bits_per_symbol - 1, -1, -1)
        return tuple(tuple(i >> shift & 1 for shift in shifts) for i in range(self.order))

    @cached_property
    def values(self) -> tuple[complex, ...]:
        """The points as Python numbers."""
        raw = [complex(_amplitude(bits[::2]), _amplitude(bits[1::2])) for bits in self.labels]
        scale = math.sqrt(sum(x.real**2 + x.imag**2 for x in raw) / self.order)
        return tuple(x / scale for x in raw)

    @property
    def points(self) -> Tensor:
        """[order], complex128, by label."""
        return torch.tensor(self.values, dtype=torch.complex128)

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
        grouped = self.by_symbol(bits)
        if takes_fused(bits):
            from vfdtorch.modem.fused import modulate

            return modulate(self, bits, dtype)
        label = sum(bit << i for i, bit in enumerate(reversed(grouped.unbind(-1))))
        return self.points.to(bits.device, dtype)[torch.as_tensor(label).long()]

    def mean_symbol(self, llr: Tensor) -> Tensor:
        """The posterior mean, [..., m], from the LLRs of independent bits, [..., m * bits]."""
        zero = torch.sigmoid(self.by_symbol(llr)).unsqueeze(-2)
        labels = torch.tensor(self.labels, dtype=torch.bool, device=llr.device)
        chance = torch.where(labels, 1 - zero, zero).prod(-1)
        points = torch.view_as_real(self.points).to(llr.device, llr.dtype)
        return torch.view_as_complex(chance @ points)


def _amplitude(bits: tuple[int, ...]) -> int:
    if not bits:
        return 0
    return (1 - 2 * bits[0]) * (2 ** (len(bits) - 1) - _amplitude(bits[1:]))


def qam(order: int) -> Constellation:
    """BPSK, QPSK, 16-QAM or 64-QAM, for an `order` of 2, 4, 16 or 64.

    >>> (qam(16).points[0b0011] * 10**0.5).item()
    (3+3j)
    """
    return Constellation(order)
