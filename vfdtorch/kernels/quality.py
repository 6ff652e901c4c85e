"""An order of frames for decoders that stop early."""

import math

from torch import Tensor

from vfdtorch.kernels.elementwise import elementwise


def by_quality(llr: Tensor) -> Tensor | None:
    """The lanes run until their last frame stops, so frames of like quality go together."""
    if math.prod(llr.shape[:-1]) <= 16:
        return None
    return _quality(llr.detach()).flatten().argsort()


@elementwise("sum")
def _quality(llr: Tensor) -> Tensor:
    size = llr.abs().clamp(0.0, 12.0)
    return size * (24 - size)
