"""Box and Muller's transform as a kernel."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from vfdtorch.kernels.vector.control import chunks, each_row
from vfdtorch.kernels.vector.launch import launch
from vfdtorch.kernels.vector.memory import Array
from vfdtorch.kernels.vector.values import Value


def fill_normal(words: Tensor, out: Tensor, transform: Callable[..., Any]) -> None:
    launch(_normal, torch.float32, *out.shape, words, out, transform=transform)


def _normal(
    rows: Value, length: Value, words: Array, out: Array, *, transform: Callable[..., Any]
) -> None:
    with each_row(rows) as i:
        for start, count in chunks(length):
            parts = words.row(i).load_parts(2 * start, count, 2)
            out.row(i).store_parts(start, count, transform(*parts))
