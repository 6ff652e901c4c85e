"""Run a formula over tensors in one pass, with the last axis along the vector lanes."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from vfdtorch.simd.compiler import launch
from vfdtorch.simd.memory import Array
from vfdtorch.simd.values import Value, chunks, loop


def apply(formula: Callable[..., Any], inputs: tuple[Tensor, ...], complex_out: bool) -> Tensor:
    wide = any(x.dtype in (torch.float64, torch.complex128) for x in inputs)
    real = torch.float64 if wide else torch.float32
    spread = torch.broadcast_tensors(*inputs)
    out = torch.empty(spread[0].shape, dtype=real.to_complex() if complex_out else real)
    if out.numel():
        per_row = tuple(x.stride(-1) == 0 for x in spread)
        rows = [x[..., :1] if one else x for x, one in zip(spread, per_row, strict=True)]
        length = out.shape[-1]
        size = (out.numel() // length, length)
        launch(_rowwise, real, *size, out, *rows, formula=formula, per_row=per_row)
    return out


def _rowwise(
    rows: Value,
    length: Value,
    out: Array,
    *inputs: Array,
    formula: Callable[..., Any],
    per_row: tuple[bool, ...],
) -> None:
    with loop(rows) as i:
        target = out.row(i)
        sources = [
            x.row(i).broadcast() if one else x.row(i)
            for x, one in zip(inputs, per_row, strict=True)
        ]
        for start, count in chunks(length):
            values = [x.load(start, count) if isinstance(x, Array) else x for x in sources]
            target.store(start, count, formula(*values))
