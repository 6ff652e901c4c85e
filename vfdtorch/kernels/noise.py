"""Box and Muller's transform as a kernel, on given random words or on those of SFC64."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from vfdtorch.kernels.vector.control import Variable, chunks, each_row, loop
from vfdtorch.kernels.vector.emitter import emitter
from vfdtorch.kernels.vector.launch import launch
from vfdtorch.kernels.vector.memory import Array, Scratch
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


def draw_normal(state: Sequence[int], out: Tensor, transform: Callable[..., Any]) -> None:
    """The same for the words that numpy's SFC64 gives from this state. Only a CPU runs it."""
    row = Scratch(0, torch.int32, items=2 * out.shape[-1])
    launch(_drawn, torch.float32, *out.shape, out, row, *state, transform=transform)


def _drawn(
    rows: Value, length: Value, out: Array, words: Any, *seed: Value, transform: Callable[..., Any]
) -> None:
    """The core makes the next row's words while its vector units transform those of this row."""
    state = [Variable(x) for x in seed]

    def generate(start: int | Value, count: int | Value) -> None:
        with loop(count) as i:
            words.set_word(2 * (start + i), _next_word(state))

    generate(0, length)
    with loop(rows) as row:
        for start, count in chunks(length):
            parts = words.load_parts(2 * start, count, 2)
            generate(start, emitter.target.lanes if count is None else count)
            out.row(row).store_parts(start, count, transform(*parts))


def _next_word(state: list[Variable]) -> Value:
    """A step of Doty-Humphrey's small fast chaotic generator."""
    a, b, c, counter = (x.value for x in state)
    word = a + b + counter
    turned = c << 24 | _shifted_down(c, 40)
    updated = (b ^ _shifted_down(b, 11), c + (c << 3), turned + word, counter + 1)
    for variable, value in zip(state, updated, strict=True):
        variable.value = value
    return word


def _shifted_down(word: Value, bits: int) -> Value:
    """With zeros from above, where `>>` repeats the sign."""
    return word >> bits & (1 << 64 - bits) - 1
