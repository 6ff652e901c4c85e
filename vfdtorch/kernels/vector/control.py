"""A kernel's loops and branches, and the values that change in them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from vfdtorch.kernels.vector.emitter import emitter
from vfdtorch.kernels.vector.values import Value, index


def spare_registers() -> None:
    """Start a kernel with this if it has a frame in each lane, and many values alive at once.

    Without AVX-512 it then has half the lanes, and spills far less.
    """
    emitter.target.narrow()


class Table:
    """A few vectors that a loop can index. No gradient passes through it."""

    def __init__(self, items: Sequence[Value]) -> None:
        self._slots = emitter.target.slots([x.ir for x in items])

    def __getitem__(self, i: int | Value) -> Value:
        return Value(emitter.target.read(self._slots, _place(i)))

    def __setitem__(self, i: int | Value, x: Value) -> None:
        emitter.target.write(self._slots, _place(i), x.ir)


def _place(i: int | Value) -> Any:
    return i.ir if isinstance(i, Value) else i


class Variable:
    """A value that changes from one turn of a loop to the next. No gradient passes through it."""

    def __init__(self, initial: Value) -> None:
        self._table = Table([initial])

    @property
    def value(self) -> Value:
        return self._table[0]

    @value.setter
    def value(self, new: Value) -> None:
        self._table[0] = new


@contextmanager
def loop(count: int | Value) -> Iterator[Value]:
    with emitter.target.loop(index(count).ir) as turn:
        yield Value(turn)


def loop_while(condition: Callable[[], Value]) -> AbstractContextManager[None]:
    return emitter.target.loop_while(lambda: condition().ir)


def when(condition: Value) -> AbstractContextManager[None]:
    return emitter.target.when(condition.ir)


@contextmanager
def each_row(rows: Value) -> Iterator[Value]:
    """A kernel's outermost loop, over its first argument. A GPU takes all turns at once."""
    with emitter.target.share_out(rows.ir, 1) as row:
        yield Value(row)


@contextmanager
def each_group(frames: Value) -> Iterator[Value]:
    """Likewise, with a frame for each lane in a turn."""
    with emitter.target.share_out(frames.ir, emitter.target.lanes) as group:
        yield Value(group)


@contextmanager
def each_share(frames: Value) -> Iterator[tuple[Value, Value]]:
    """Likewise, for lanes that take one frame after another: (the first group, the frames)."""
    groups, size = emitter.target.share, emitter.target.share * emitter.target.lanes
    with emitter.target.share_out(frames.ir, size) as turn:
        yield Value(turn) * groups, (frames - Value(turn) * size).minimum(size)


def chunks(length: Value) -> Iterator[tuple[Value, Value | None]]:
    """Cover `length` items by vectors: (start, None) for full ones, (start, count) for the rest."""
    lanes = emitter.target.lanes
    with loop(length // lanes) as turn:
        yield turn * lanes, None
    rest = length % lanes
    with when(rest > 0):
        yield length - rest, rest


def counted_chunks(length: Value) -> Iterator[tuple[Value, Value]]:
    """`chunks` for a long body: it is emitted once, and every vector has a count."""
    lanes = emitter.target.lanes
    with loop((length + lanes - 1) // lanes) as turn:
        yield turn * lanes, (length - turn * lanes).minimum(lanes)
