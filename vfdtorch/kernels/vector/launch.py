"""Run a kernel on the target that its tensors and the backend call for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.backend import on_triton
from vfdtorch.kernels.vector.memory import Rows


class Spread(NamedTuple):
    """An input whose rows broadcast to the leading dimensions `batch`."""

    tensor: Tensor
    batch: tuple[int, ...]


def launch(body: Callable[..., None], real: torch.dtype, *arguments: Any, **constants: Any) -> None:
    """Run the kernel that `body` emits, computing in the float type `real`.

    A tensor, a Spread or a Scratch reaches `body` as an Array, an integer as a Value, and None
    as None. The first argument is the number of rows or frames. Keywords are compile-time
    constants and need a stable repr. Outputs must be contiguous.
    """
    given = [_as_rows(x) if isinstance(x, Tensor | Spread) else x for x in arguments]
    if on_triton(next(x.tensor for x in given if isinstance(x, Rows))):
        from vfdtorch.kernels.vector.triton_launch import run
    else:
        from vfdtorch.kernels.vector.compiler import run
    if arguments[0]:
        run(body, real, given, constants)


def _as_rows(given: Tensor | Spread) -> Rows:
    """It avoids torch calls, even views: each hands the GIL over, and slows the other workers."""
    x, batch = given if isinstance(given, Spread) else (given, given.shape[:-1])
    if x.is_conj() or x.is_neg():
        x = x.resolve_conj().resolve_neg()
    if x.ndim and x.shape[-1] > 1 and x.stride(-1) != 1:
        x = x.contiguous()
    if len(batch) > 2:
        length = x.shape[-1] if x.ndim else 1
        x = x.expand(*batch, length).reshape(math.prod(batch[:-1]), batch[-1], length)
    strides = [s if size > 1 else 0 for size, s in zip(x.shape[:-1], x.stride(), strict=False)]
    return Rows(x, [batch[-1] if batch else 1, *[0, 0, *strides][-2:]])
