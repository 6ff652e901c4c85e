"""Run a formula at every position of every frame, and derive its backward pass.

Positions lie along the vector lanes. A formula takes a list of values for each input, or None
for an absent one, and returns a list of values for each output.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.checks import InputError
from vfdtorch.kernels.vector.control import Variable, counted_chunks, each_row
from vfdtorch.kernels.vector.gradients import or_zero, pull, recording, tracked
from vfdtorch.kernels.vector.launch import Spread, launch
from vfdtorch.kernels.vector.memory import Array
from vfdtorch.kernels.vector.values import Complex, Value, first_lanes, index, vector

Formula = Callable[..., Sequence[Sequence[Any]]]


class Layout(NamedTuple):
    """How a frame holds the `size` values of each position.

    "planes" is [size, m], "fixed" is [size, 1] and the same at every position, and "packed" is
    [m * size], with the values of a position side by side.
    """

    kind: str
    size: int


class Plan(NamedTuple):
    """`inputs` has None for an absent one. `real` is the type to compute in."""

    formula: Formula
    batch: tuple[int, ...]
    length: int
    inputs: tuple[Layout | None, ...]
    outputs: tuple[Layout, ...]
    real: torch.dtype


def planes(x: Tensor | None) -> Layout | None:
    """The layout of a tensor [..., size, m or 1]."""
    return None if x is None else Layout("fixed" if x.shape[-1] == 1 else "planes", x.shape[-2])


def forward(plan: Plan, inputs: Sequence[Tensor | None], outputs: Sequence[Tensor]) -> None:
    """Fill `outputs`, which must be contiguous."""
    _launch(_forward, plan, [*inputs, *outputs], [*plan.inputs, *plan.outputs])


def backward(
    plan: Plan,
    inputs: Sequence[Tensor | None],
    gradients: Sequence[Tensor | None],
    needs: Sequence[bool],
) -> list[Tensor | None]:
    """The gradient of each input that `needs` one, from those of the outputs."""
    found = [
        x.new_empty(*plan.batch, *x.shape[-1 if layout.kind == "packed" else -2 :])
        if need and x is not None and layout is not None
        else None
        for x, layout, need in zip(inputs, plan.inputs, needs, strict=True)
    ]
    layouts = [*plan.inputs, *plan.outputs, *plan.inputs]
    _launch(_backward, plan, [*inputs, *gradients, *found], layouts)
    return [
        None if g is None or x is None else g.sum_to_size(x.shape)
        for g, x in zip(found, inputs, strict=True)
    ]


def _launch(body: Callable[..., None], plan: Plan, tensors: list[Any], layouts: list[Any]) -> None:
    for x, layout in zip(tensors, layouts, strict=True):
        if x is not None and layout.kind != "fixed":
            wanted = plan.length * (layout.size if layout.kind == "packed" else 1)
            if x.shape[-1] != wanted:
                raise InputError(f"a tensor of shape {list(x.shape)} should end in {wanted}")
    rows = [
        None if x is None else Spread(x if layout.kind == "packed" else x.flatten(-2), plan.batch)
        for x, layout in zip(tensors, layouts, strict=True)
    ]
    constants = {"formula": plan.formula, "layouts": tuple(layouts), "count": len(plan.inputs)}
    launch(body, plan.real, math.prod(plan.batch), plan.length, *rows, **constants)


class _Row:
    """One frame of a tensor, inside a kernel."""

    def __init__(self, array: Array, layout: Layout, length: Value) -> None:
        self.array, self.layout, self.length = array, layout, length
        fixed = range(layout.size if layout.kind == "fixed" else 0)
        self.fixed = [array.broadcast(i) for i in fixed]

    def load(self, start: Value, count: Value) -> list[Any]:
        kind, size = self.layout
        if kind == "packed":
            return self.array.load_parts(start * size, count, size) if size else []
        return self.fixed or [self.array.load(i * self.length + start, count) for i in range(size)]

    def store(self, start: Value, count: Value, items: Sequence[Any]) -> None:
        if self.layout.kind != "packed":
            for i, x in enumerate(items):
                self.array.store(i * self.length + start, count, x)
        elif items:
            self.array.store_parts(start * len(items), count, items)


def _rows(arrays: Sequence[Any], layouts: Sequence[Any], i: Value, length: Value) -> list[Any]:
    return [x and _Row(x.row(i), layout, length) for x, layout in zip(arrays, layouts, strict=True)]


def _forward(
    frames: Value, length: Value, *arrays: Any, formula: Formula, layouts: Any, count: int
) -> None:
    with each_row(frames) as i:
        rows = _rows(arrays, layouts, i, length)
        for chunk in counted_chunks(length):
            results = formula(*(x and x.load(*chunk) for x in rows[:count]))
            for row, items in zip(rows[count:], results, strict=True):
                row.store(*chunk, items)


def _backward(
    frames: Value, length: Value, *arrays: Any, formula: Formula, layouts: Any, count: int
) -> None:
    with each_row(frames) as i:
        rows = _rows(arrays[:-count], layouts[:-count], i, length)
        sinks = {
            place: _Sink(x.row(i), layout, length)
            for place, (x, layout) in enumerate(zip(arrays[-count:], layouts, strict=False))
            if x is not None
        }
        for chunk in counted_chunks(length):
            inputs = [x and x.load(*chunk) for x in rows[:count]]
            for place in sinks:
                inputs[place] = _like(inputs[place], list(map(tracked, _flat(inputs[place]))))
            with recording() as tape:
                results = formula(*inputs)
            seeds = [
                pair
                for row, items in zip(rows[count:], results, strict=True)
                if row is not None
                for pair in zip(_flat(items), _flat(row.load(*chunk)), strict=True)
            ]
            wanted = {place: _flat(inputs[place]) for place in sinks}
            found = map(or_zero, pull(tape, seeds, [x for part in wanted.values() for x in part]))
            for place, sink in sinks.items():
                sink.add(*chunk, [next(found) for _ in wanted[place]])
        for sink in sinks.values():
            sink.finish()


class _Sink:
    """Takes one frame's gradient of an input. That of a fixed one is summed over the positions."""

    def __init__(self, array: Array, layout: Layout, length: Value) -> None:
        self._row = _Row(array, layout, length)
        self._sums = [Variable(vector(0)) for _ in _flat(self._row.fixed)]

    def _items(self, parts: list[Value]) -> list[Any]:
        pairs = self._row.array.dtype.is_complex
        return list(map(Complex, parts[::2], parts[1::2])) if pairs else parts

    def add(self, start: Value, count: Value, parts: list[Value]) -> None:
        if not self._sums:
            self._row.store(start, count, self._items(parts))
        inside = first_lanes(count)
        for variable, part in zip(self._sums, parts, strict=False):
            variable.value += part.where(inside, 0)

    def finish(self) -> None:
        for i, item in enumerate(self._items([x.value.sum() for x in self._sums])):
            self._row.array.store(i, index(1), item)


def _flat(items: Sequence[Any]) -> list[Value]:
    return [part for x in items for part in ((x.real, x.imag) if isinstance(x, Complex) else (x,))]


def _like(items: Sequence[Any], parts: list[Value]) -> list[Any]:
    return list(map(Complex, parts[::2], parts[1::2])) if len(parts) > len(items) else parts
