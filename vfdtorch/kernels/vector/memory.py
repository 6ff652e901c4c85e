"""A kernel's view of tensors: rows, vector loads and stores, and a frame for each lane."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import torch

from vfdtorch.kernels.vector.emitter import emitter
from vfdtorch.kernels.vector.values import Complex, Value

Transform = Callable[[Value], Value]


class Array:
    """A tensor as rows. Loads convert to the kernel's float type, and stores convert back.

    `layout` is (rows per group, stride of a group, stride of a row), which covers slices and
    broadcasts of [runs, slots, n] tensors without a copy. Each target has its own subclass.
    """

    dtype: torch.dtype
    layout: Sequence[Value]

    def moved(self, items: Value) -> "Array":
        raise NotImplementedError

    def integer(self, at: int | Value) -> Value:
        raise NotImplementedError

    def splat_parts(self, at: int | Value) -> list[Value]:
        raise NotImplementedError

    def load_parts(self, at: int | Value, count: Value | None, parts: int) -> list[Value]:
        """Interleaved numbers as `parts` vectors. Lanes from `count` on are zero."""
        raise NotImplementedError

    def store_parts(self, at: int | Value, count: Value | None, parts: Sequence[Value]) -> None:
        raise NotImplementedError

    def to_lanes(self, picks: "Picks", length: Value, lanes: "Lanes", change: Transform) -> None:
        raise NotImplementedError

    def from_lanes(self, picks: "Picks", length: Value, lanes: "Lanes", change: Transform) -> None:
        raise NotImplementedError

    def row(self, i: Value) -> "Array":
        size, outer, inner = self.layout
        return self.moved(i // size * outer + i % size * inner)

    def shifted(self, vectors: Value) -> "Array":
        """A scratch buffer, from that vector on."""
        return self.moved(vectors * emitter.target.lanes)

    def broadcast(self, at: int | Value = 0) -> Any:
        """One item, in every lane."""
        return self._joined(self.splat_parts(at))

    def load(self, at: int | Value, count: Value | None = None) -> Any:
        return self._joined(self.load_parts(at, count, 1 + self.dtype.is_complex))

    def store(self, at: int | Value, count: Value | None, x: Any) -> None:
        self.store_parts(at, count, [x.real, x.imag] if self.dtype.is_complex else [x])

    def _joined(self, parts: list[Value]) -> Any:
        return Complex(*parts) if self.dtype.is_complex else parts[0]

    def __getitem__(self, i: int | Value) -> Any:
        """Vector `i` of a scratch buffer."""
        return self.load(i * emitter.target.lanes)

    def __setitem__(self, i: int | Value, x: Any) -> None:
        self.store(i * emitter.target.lanes, None, x)


class Rows(NamedTuple):
    """The tensor behind an Array, and its layout."""

    tensor: torch.Tensor
    layout: Sequence[int]


class Scratch(NamedTuple):
    """Memory for one turn of the outermost loop: that many vectors, and `items` single numbers."""

    vectors: int
    dtype: torch.dtype
    items: int = 0

    def size(self, lanes: int) -> int:
        """With room for the last square of a transposition."""
        return (self.vectors + self.items // lanes + lanes) * lanes


class Picks(NamedTuple):
    """The frame in each lane. Spare lanes repeat the last frame, and so its result.

    Attributes:
        order: The row of each frame, if that is not its number.
        offsets: Each lane's frame, counted from the group's first. None is the lane's number.
        only: The mask of the lanes that `from_lanes` writes. None is all of them.
    """

    group: Value
    frames: Value
    order: Array | None = None
    offsets: Value | None = None
    only: Value | None = None


class Lanes(Protocol):
    """Vectors by number: a scratch buffer, or something that computes them as they pass."""

    def __getitem__(self, i: Value) -> Any: ...
    def __setitem__(self, i: Value, x: Any) -> None: ...


def to_lanes(
    source: Array, picks: Picks, length: Value, target: Lanes, change: Transform = lambda x: x
) -> None:
    """Copy rows into a scratch buffer, one to a lane."""
    source.to_lanes(picks, length, target, change)


def from_lanes(
    source: Lanes, picks: Picks, length: Value, target: Array, change: Transform = lambda x: x
) -> None:
    """Copy each lane of a scratch buffer to its row."""
    target.from_lanes(picks, length, source, change)
