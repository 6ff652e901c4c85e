"""Comparisons and counts, each in one pass."""

import torch
from torch import Tensor

from vfdtorch.core.backend import self_check
from vfdtorch.core.selfcheck import Make
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise


@elementwise("mask")
def exceeds(a: Tensor, b: Tensor) -> Tensor:
    return a > b


@elementwise("mask")
def _negative(llr: Tensor) -> Tensor:
    return llr < 0


def negative(llr: Tensor) -> Tensor:
    """Hard decisions, as uint8."""
    return _negative(llr).view(torch.uint8)


@elementwise("mask")
def same_symbol(a: Tensor, b: Tensor) -> Tensor:
    return ~(a.real.ne(b.real) | a.imag.ne(b.imag))


@elementwise("count")
def count(mask: Tensor) -> Tensor:
    """The number of ones along the last axis of a boolean or 0/1 tensor, as [..., 1]."""
    return mask > 0


@elementwise("count")
def count_differences(a: Tensor, b: Tensor) -> Tensor:
    return a.ne(b)


@elementwise("sum")
def energy(x: Tensor) -> Tensor:
    """The sum of |x|^2 along the last axis, as [..., 1]."""
    return power(x)


@self_check.sample("the elementwise steps")
def _sample(make: Make) -> list[Tensor]:
    x = make(2, 70, dtype=torch.complex64).detach()
    return [energy(x), count(negative(x.real))]
