"""An order of frames for decoders that stop early."""

import math

import torch
from torch import Tensor

from vfdtorch.core.backend import on_triton
from vfdtorch.kernels.elementwise import elementwise


def by_quality(llr: Tensor) -> Tensor | None:
    """The lanes run until their last frame stops, so frames of like quality go together."""
    if math.prod(llr.shape[:-1]) <= 16:
        return None
    quality = _quality(llr.detach()).flatten()
    if on_triton(llr):
        return quality.argsort()
    return torch.from_numpy(quality.numpy().argsort())  # Several times as fast as torch's.


@elementwise("sum")
def _quality(llr: Tensor) -> Tensor:
    size = llr.abs().clamp(0.0, 12.0)
    return size * (24 - size)
