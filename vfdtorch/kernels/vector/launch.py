"""Run a kernel on the target that its tensors and the backend call for."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.backend import on_triton
from vfdtorch.core.checks import InputError
from vfdtorch.kernels.vector.memory import Rows


class Spread(NamedTuple):
    """An input whose rows broadcast to the leading dimensions `batch`."""

    tensor: Tensor
    batch: tuple[int, ...]


def launch(body: Callable[..., None], real: torch.dtype, *arguments: Any, **constants: Any) -> None:
    """Run the kernel that `body` emits, computing in the float type `real`.

    A tensor, a Spread or a Scratch reaches `body` as an Array, an integer as a Value, and None
    as None. The first argument is the number of rows or frames. Keywords are compile-time
    constants and need a stable repr. An output must be a tensor that `has_rows`.
    """
    if not arguments[0]:  # An empty tensor may have any strides, and so has no layout.
        return
    given = [_as_rows(x) if isinstance(x, Tensor | Spread) else x for x in arguments]
    if on_triton(next(x.tensor for x in given if isinstance(x, Rows))):
        from vfdtorch.kernels.vector.triton_launch import run
    else:
        from vfdtorch.kernels.vector.compiler import run
    run(body, real, given, constants)


def has_rows(x: Tensor) -> bool:
    """Whether a kernel reaches it in place, as it does every contiguous tensor."""
    return _layout(x.shape, x.stride(), x.shape[:-1]) is not None


def _as_rows(given: Tensor | Spread) -> Rows:
    """It avoids torch calls, even views: each hands the GIL over, and slows the other workers."""
    x, batch = given if isinstance(given, Spread) else (given, given.shape[:-1])
    if x.is_conj() or x.is_neg():
        x = x.resolve_conj().resolve_neg()
    if (layout := _layout(x.shape, x.stride(), batch)) is None:
        if x.ndim and x.shape[-1] > 1 and x.stride(-1) != 1:
            x = x.contiguous()
        if len(batch) > 2:
            length = x.shape[-1] if x.ndim else 1
            x = x.expand(*batch, length).reshape(math.prod(batch[:-1]), batch[-1], length)
        layout = _layout(x.shape, x.stride(), (math.prod(batch[:-1]), *batch[-1:]))
    assert layout is not None
    return Rows(x, layout)


@lru_cache(4096)
def _layout(
    shape: tuple[int, ...], strides: tuple[int, ...], batch: tuple[int, ...]
) -> tuple[int, int, int] | None:
    """The rows in a group, and the steps between groups and rows. None if they need a copy."""
    leading = zip(reversed(shape[:-1]), reversed(batch), strict=False)
    if math.prod(shape[:-1]) > math.prod(batch) or any(x not in (1, full) for x, full in leading):
        # A kernel would read beyond its end.
        raise InputError(f"a tensor of shape {list(shape)} does not fit the frames {list(batch)}")
    if shape and shape[-1] > 1 and strides[-1] != 1:
        return None
    steps = [step if size > 1 else 0 for size, step in zip(shape[:-1], strides, strict=False)]
    steps = ([0] * len(batch) + steps)[len(steps) :]
    axes = [(size, step) for size, step in zip(batch, steps, strict=True) if size != 1]
    while len(axes) > 2 and axes[0][1] == axes[1][0] * axes[1][1]:  # They are one axis in memory.
        axes[:2] = [(axes[0][0] * axes[1][0], axes[1][1])]
    if len(axes) > 2:
        return None
    (_, outer), (size, inner) = [(1, 0), (1, 0), *axes][-2:]
    return size, outer, inner
