"""Reverse-mode differentiation at compile time, which derives a backward kernel from its source.

Straight-line code is recorded on a tape as it is emitted, and the tape then emits its gradient.
A loop is not recorded: its body runs again in the backward pass.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from vfdtorch.kernels.vector.control import Table, Variable, loop
from vfdtorch.kernels.vector.emitter import Step, emitter
from vfdtorch.kernels.vector.values import Value, fold, total, vector

Gradient = Value | None  # None is zero, and costs no instruction.
_UNROLLED = 4


def tracked(x: Value) -> Value:
    """The same value, as one whose gradient can be asked for."""
    out = x.detach()
    out.tracked = True
    return out


@contextmanager
def _taping(tape: list[Step] | None) -> Iterator[None]:
    outer, emitter.tape = emitter.tape, tape
    try:
        yield
    finally:
        emitter.tape = outer


@contextmanager
def recording() -> Iterator[list[Step]]:
    tape: list[Step] = []
    with _taping(tape):
        yield tape


def pull(
    tape: list[Step], seeds: Iterable[tuple[Value, Gradient]], wanted: Sequence[Value]
) -> list[Gradient]:
    """The gradients of `wanted`, given those of some results on the tape."""
    found: dict[Value, Value] = {}

    def add(pairs: Iterable[tuple[Value, Gradient]]) -> None:
        for x, gradient in pairs:
            if gradient is not None and x.tracked:
                found[x] = found[x] + gradient if x in found else gradient

    with _taping(None):
        add(seeds)
        for step in reversed(tape):
            if any(x in found for x in step.outputs):
                add(zip(step.inputs, step.pull(*map(found.get, step.outputs)), strict=True))
    return [found.get(x) for x in wanted]


def or_zero(gradient: Gradient) -> Value:
    return vector(0) if gradient is None else gradient


Rows = Sequence[Sequence[Value]]


def largest(body: Callable[..., Value], rows: Rows) -> Value:
    """The maximum of `body(*row)` over the rows, without a gradient."""
    with _taping(None):
        if len(rows) <= _UNROLLED:
            return fold(Value.maximum, [body(*row) for row in rows]).detach()
        columns, best = _columns(rows), Variable(vector(-float("inf")))
        with loop(len(rows)) as j:
            best.value = best.value.maximum(body(*(x[j] for x in columns)))
        return best.value


def margins(body: Callable[..., list[Value]], rows: Rows) -> tuple[list[Value], list[Value]]:
    """Of the matrix whose j-th row is `body(*rows[j])`: the sums of its columns and of its rows."""
    if len(rows) <= _UNROLLED:
        matrix = [body(*row) for row in rows]
        return [sum(x[1:], x[0]) for x in zip(*matrix, strict=True)], [total(x) for x in matrix]
    columns = _columns(rows)
    with recording() as probe:  # Shows the body's width and what it reads. LLVM drops the code.
        width = len(body(*(x.detach() for x in rows[0])))
    made = {x for step in probe for x in step.outputs}
    shared = list(dict.fromkeys(x for step in probe for x in step.inputs if x not in made))
    sums, by_row = [Variable(vector(0)) for _ in range(width)], Table([vector(0)] * len(rows))
    with _taping(None), loop(len(rows)) as j:
        items = body(*(x[j] for x in columns))
        by_row[j] = total(items)
        for variable, item in zip(sums, items, strict=True):
            variable.value += item
    outputs = [x.value for x in sums] + [by_row[j] for j in range(len(rows))]

    def pull_back(*gradients: Gradient) -> list[Value]:
        of_rows = Table([or_zero(x) for x in gradients[width:]])
        of_shared, of_columns = [Variable(vector(0)) for _ in shared], _columns(rows)
        with loop(len(rows)) as j:
            row = [tracked(x[j]) for x in columns]
            with recording() as tape:
                items = body(*row)
            seeds = zip(items, [of_rows[j] + or_zero(x) for x in gradients[:width]], strict=True)
            found = pull(tape, seeds, [*row, *shared])
            for table, gradient in zip(of_columns, found, strict=False):
                table[j] = or_zero(gradient)
            for variable, gradient in zip(of_shared, found[len(row) :], strict=True):
                variable.value += or_zero(gradient)
        return [x[j] for j in range(len(rows)) for x in of_columns] + [x.value for x in of_shared]

    inputs = [x for row in rows for x in row] + shared
    if emitter.tape is not None and any(x.tracked for x in inputs):
        outputs = [tracked(x) for x in outputs]
        emitter.tape.append(Step(outputs, inputs, pull_back))
    return outputs[:width], outputs[width:]


def _columns(rows: Rows) -> list[Table]:
    return [Table(column) for column in zip(*rows, strict=True)]
