"""Box and Muller's transform as a fused CPU kernel."""

import torch
from torch import Tensor

from vfdtorch.channel.noise import box_muller
from vfdtorch.simd.compiler import launch
from vfdtorch.simd.memory import Array
from vfdtorch.simd.values import Value, chunks


def fill_normal(words: Tensor, out: Tensor) -> None:
    launch(_normal, torch.float32, out.numel(), words, out)


def _normal(length: Value, words: Array, out: Array) -> None:
    for start, count in chunks(length):
        out.store_parts(start, count, box_muller(*words.load_parts(2 * start, count, 2)))
