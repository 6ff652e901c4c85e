"""Run a formula over tensors in one pass, with the last axis along the vector lanes."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.kernels.vector.control import Variable, chunks, each_row
from vfdtorch.kernels.vector.launch import Spread, has_rows, launch
from vfdtorch.kernels.vector.memory import Array
from vfdtorch.kernels.vector.values import Value, first_lanes, index, vector

_SUMMED = ("count", "sum")
_broadcast = lru_cache(4096)(np.broadcast_shapes)


def apply(
    formula: Callable[..., Any], inputs: tuple[Tensor, ...], gives: str, out: Tensor | None = None
) -> Tensor:
    wide = any(x.dtype in (torch.float64, torch.complex128) for x in inputs)
    real = torch.float64 if wide else torch.float32
    *batch, length = _broadcast(*(x.shape for x in inputs))
    dtypes = {"complex": real.to_complex(), "mask": torch.bool, "count": torch.int32}
    device = next((x.device for x in inputs if not x.is_cpu), inputs[0].device)
    shape = (*batch, 1 if gives in _SUMMED else length)
    if out is not None and (out.shape != shape or not has_rows(out)):
        return out.copy_(apply(formula, inputs, gives))
    if out is None:
        out = torch.empty(shape, dtype=dtypes.get(gives, real), device=device)
    per_row = tuple(x.shape[-1:] != (length,) or x.stride(-1) == 0 for x in inputs)
    rows = [
        Spread(x[..., :1] if one and x.ndim and x.shape[-1] > 1 else x, tuple(batch))
        for x, one in zip(inputs, per_row, strict=True)
    ]
    if out.numel():
        constants = {"formula": formula, "per_row": per_row, "gives": gives}
        launch(_rowwise, real, math.prod(batch), length, out, *rows, **constants)
    return out


def _rowwise(
    rows: Value,
    length: Value,
    out: Array,
    *inputs: Array,
    formula: Callable[..., Any],
    per_row: tuple[bool, ...],
    gives: str,
) -> None:
    with each_row(rows) as i:
        target, total = out.row(i), Variable(vector(0))
        sources = [
            x.row(i).broadcast() if one else x.row(i)
            for x, one in zip(inputs, per_row, strict=True)
        ]
        for start, count in chunks(length):
            found = formula(*(x.load(start, count) if isinstance(x, Array) else x for x in sources))
            if gives in ("mask", "count"):
                found = vector(1).where(found, 0)
            if gives in _SUMMED:
                total.value += found if count is None else found.where(first_lanes(count), 0)
            else:
                target.store(start, count, found)
        if gives in _SUMMED:
            target.store(0, index(1), total.value.sum())
