"""A kernel's loops and branches, and the values that change in them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from numba.core import cgutils

from vfdtorch.kernels.vector.emitter import LANES, emitter
from vfdtorch.kernels.vector.values import Value, index


class Variable:
    """A value that changes from one turn of a loop to the next. No gradient passes through it."""

    def __init__(self, initial: Value) -> None:
        self._slot = cgutils.alloca_once(emitter.builder, initial.ir.type)
        self.value = initial

    @property
    def value(self) -> Value:
        return Value(emitter.builder.load(self._slot))

    @value.setter
    def value(self, new: Value) -> None:
        emitter.builder.store(new.ir, self._slot)


class Table:
    """A few vectors that a loop can index."""

    def __init__(self, items: Sequence[Value]) -> None:
        self._slots = cgutils.alloca_once(emitter.builder, emitter.vector, len(items))
        for i, x in enumerate(items):
            self[i] = x

    def __getitem__(self, i: int | Value) -> Value:
        return Value(emitter.builder.load(emitter.builder.gep(self._slots, [index(i).ir])))

    def __setitem__(self, i: int | Value, x: Value) -> None:
        emitter.builder.store(x.ir, emitter.builder.gep(self._slots, [index(i).ir]))


@contextmanager
def loop(count: int | Value) -> Iterator[Value]:
    with cgutils.for_range(emitter.builder, index(count).ir) as turn:
        yield Value(turn.index)


@contextmanager
def when(condition: Value) -> Iterator[None]:
    with emitter.builder.if_then(condition.ir):
        yield


def chunks(length: Value) -> Iterator[tuple[Value, Value | None]]:
    """Cover `length` items by vectors: (start, None) for full ones, (start, count) for the rest."""
    with loop(length // LANES) as turn:
        yield turn * LANES, None
    rest = length % LANES
    with when(rest > 0):
        yield length - rest, rest


def counted_chunks(length: Value) -> Iterator[tuple[Value, Value]]:
    """`chunks` for a long body: it is emitted once, and every vector has a count."""
    with loop((length + LANES - 1) // LANES) as turn:
        yield turn * LANES, (length - turn * LANES).minimum(LANES)
