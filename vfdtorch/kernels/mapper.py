"""The mapper as a kernel."""

from typing import Any

from torch import Tensor

from vfdtorch.kernels import positionwise
from vfdtorch.kernels.positionwise import Layout, Plan
from vfdtorch.kernels.vector.values import Complex, Value


def modulate(bits: Tensor, points: Tensor) -> Tensor:
    """[..., m * bits] -> [..., m], in the dtype of the points, [order]."""
    width = len(points).bit_length() - 1
    batch, length = tuple(bits.shape[:-1]), bits.shape[-1] // width
    out = points.new_empty(*batch, length)
    layouts = (Layout("packed", width), Layout("fixed", len(points))), (Layout("planes", 1),)
    plan = Plan(_pick, batch, length, *layouts, points.dtype.to_real())
    positionwise.forward(plan, (bits, points[:, None]), (out.unsqueeze(-2),))
    return out


def _pick(bits: list[Value], points: list[Complex]) -> list[list[Any]]:
    for bit in bits:
        half, zero = len(points) // 2, bit < 0.5
        points = [
            Complex(a.real.where(zero, b.real), a.imag.where(zero, b.imag))
            for a, b in zip(points[:half], points[half:], strict=True)
        ]
    return [points]
