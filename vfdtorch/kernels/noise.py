"""Box and Muller's transform as a fused CPU kernel."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from vfdtorch.kernels.vector.compiler import launch
from vfdtorch.kernels.vector.control import chunks
from vfdtorch.kernels.vector.memory import Array
from vfdtorch.kernels.vector.values import Value


def fill_normal(words: Tensor, out: Tensor, transform: Callable[..., Any]) -> None:
    launch(_normal, torch.float32, out.numel(), words, out, transform=transform)


def _normal(length: Value, words: Array, out: Array, *, transform: Callable[..., Any]) -> None:
    for start, count in chunks(length):
        out.store_parts(start, count, transform(*words.load_parts(2 * start, count, 2)))
