"""Complex Gaussian noise from uniform integers, by the Box-Muller transform."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.core.backend import takes_fused

_TILE = 1 << 16  # Fits the cache.


def draw_normal(source: Any, out: Tensor) -> None:
    """Fill `out`, complex64 [rows, m], on the CPU. Each sample uses one word of a fresh SFC64."""
    if takes_fused(out):
        from vfdtorch.kernels.noise import draw_normal as fused

        fused(source.state["state"]["state"].view(np.int64).tolist(), out, box_muller)
        return
    for tile in out.split(max(1, _TILE // out.shape[-1])):
        words = source.random_raw(tile.numel()).view(np.int32).reshape(-1, 2 * out.shape[-1])
        fill_normal(torch.from_numpy(words), tile)


def fill_normal(words: Tensor, out: Tensor) -> None:
    """Map pairs of int32, [rows, 2 m], to complex64 noise, [rows, m], in which |n|^2 reaches 22."""
    if takes_fused(words):
        from vfdtorch.kernels.noise import fill_normal as fused

        fused(words, out, box_muller)
    else:
        torch.complex(*box_muller(*words.float().unflatten(-1, (-1, 2)).unbind(-1)), out=out)


def box_muller(first: Any, second: Any) -> tuple[Any, Any]:
    """Map two uniform int32 to a real and an imaginary part. The kernel uses this formula too."""
    radius = (-((first.abs() + 0.5) * 2.0**-31).log()).sqrt()
    angle = second * (math.pi * 2.0**-32)  # Half a turn. The sign of `first` picks the half.
    radius = radius.where(first >= 0, -radius)
    return radius * (math.pi / 2 - angle.abs()).sin(), radius * angle.sin()
