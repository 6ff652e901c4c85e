"""A kernel's view of tensors: rows, vector loads and stores, and transposition."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from llvmlite import ir
from numba.core import cgutils

from vfdtorch.kernels.vector.control import chunks
from vfdtorch.kernels.vector.emitter import I32, I64, LANES, emitter
from vfdtorch.kernels.vector.values import Complex, Value, first_lanes, fold, index, shuffle, splat

_ELEMENTS = {
    torch.float32: (ir.FloatType(), "f32"),
    torch.float64: (ir.DoubleType(), "f64"),
    torch.uint8: (ir.IntType(8), "i8"),
    torch.bool: (ir.IntType(8), "i8"),
    torch.int32: (I32, "i32"),
    torch.int64: (I64, "i64"),
}


def _convert(x: Any, element: Any) -> Any:
    b, old = emitter.builder, x.type.element
    kind = ir.VectorType(element, x.type.count)
    if old == element:
        return x
    if old == I32:
        return b.sitofp(x, kind)
    if isinstance(old, ir.IntType):
        return b.zext(x, kind) if isinstance(element, ir.IntType) else b.uitofp(x, kind)
    if isinstance(element, ir.IntType):
        whole = b.fptosi(x, ir.VectorType(I32, kind.count))
        return whole if element == I32 else b.trunc(whole, kind)
    return b.fpext(x, kind) if isinstance(element, ir.DoubleType) else b.fptrunc(x, kind)


class Array:
    """A tensor as rows. Loads convert to the kernel's float type, and stores convert back.

    `layout` is (rows per group, stride of a group, stride of a row), which covers
    slices and broadcasts of [runs, slots, n] tensors without a copy.
    """

    def __init__(self, address: Value, dtype: torch.dtype, layout: Sequence[Value]) -> None:
        self.address, self.dtype, self.layout = address, dtype, layout
        self.element, self._suffix = _ELEMENTS[dtype.to_real() if dtype.is_complex else dtype]

    def row(self, i: Value) -> "Array":
        size, outer, inner = self.layout
        offset = i // size * outer + i % size * inner
        return Array(self.address + offset * self.dtype.itemsize, self.dtype, self.layout)

    def shifted(self, vectors: Value) -> "Array":
        """A scratch buffer, from that vector on."""
        return Array(
            self.address + vectors * (LANES * self.dtype.itemsize), self.dtype, self.layout
        )

    def _pointer(self, at: int | Value, kind: Any) -> Any:
        address = self.address + index(at) * self.dtype.itemsize
        return emitter.builder.inttoptr(address.ir, kind.as_pointer())

    def _masked(self, name: str, kind: Any, result: Any, arguments: list[Any]) -> Any:
        signature = ir.FunctionType(result, [a.type for a in arguments])
        full = f"llvm.masked.{name}.v{kind.count}{self._suffix}.p0"
        function = cgutils.get_or_insert_function(emitter.builder.module, signature, full)
        return emitter.builder.call(function, arguments)

    def integer(self, at: int | Value) -> Value:
        return Value(emitter.builder.load(self._pointer(at, I64)))

    def broadcast(self, at: int | Value = 0) -> Any:
        """One item, in every lane."""
        pointer = self._pointer(at, self.element)
        parts = []
        for part in range(1 + self.dtype.is_complex):
            scalar = emitter.builder.load(emitter.builder.gep(pointer, [I64(part)]))
            parts.append(Value(_convert(splat(scalar).ir, emitter.real)))
        return Complex(*parts) if self.dtype.is_complex else parts[0]

    def load_parts(self, at: int | Value, count: Value | None, parts: int) -> list[Value]:
        """Interleaved numbers as `parts` vectors. Lanes from `count` on are zero."""
        kind = ir.VectorType(self.element, LANES * parts)
        pointer = self._pointer(at, kind)
        if count is None:
            wide = emitter.builder.load(pointer, align=1)
        else:
            mask = first_lanes(count * parts, kind.count).ir
            wide = self._masked("load", kind, kind, [pointer, I32(1), mask, kind(None)])
        x = Value(_convert(wide, emitter.real))
        return [shuffle(x, x, range(part, kind.count, parts)) for part in range(parts)]

    def store_parts(self, at: int | Value, count: Value | None, parts: Sequence[Value]) -> None:
        n = len(parts)
        padded = [*parts, *[parts[0]] * ((1 << (n - 1).bit_length()) - n)]
        joined = fold(lambda a, b: shuffle(a, b, range(2 * a.ir.type.count)), padded)
        mixed = shuffle(joined, joined, [i % n * LANES + i // n for i in range(n * LANES)])
        wide = _convert(mixed.ir, self.element)
        pointer = self._pointer(at, wide.type)
        if count is None:
            emitter.builder.store(wide, pointer, align=1)
        else:
            mask = first_lanes(count * n, n * LANES).ir
            self._masked("store", wide.type, ir.VoidType(), [wide, pointer, I32(1), mask])

    def load(self, at: int | Value, count: Value | None = None) -> Any:
        parts = self.load_parts(at, count, 1 + self.dtype.is_complex)
        return Complex(*parts) if self.dtype.is_complex else parts[0]

    def store(self, at: int | Value, count: Value | None, x: Any) -> None:
        self.store_parts(at, count, [x.real, x.imag] if self.dtype.is_complex else [x])

    def __getitem__(self, i: int | Value) -> Any:
        """Vector `i` of a scratch buffer."""
        return self.load(i * LANES)

    def __setitem__(self, i: int | Value, x: Any) -> None:
        self.store(i * LANES, None, x)


class Scratch(NamedTuple):
    """Memory that lives for one launch."""

    size: int
    dtype: torch.dtype


def scratch(vectors: int, dtype: torch.dtype) -> Scratch:
    """A buffer of that many vectors, with room for the last square of a transposition."""
    return Scratch((vectors + LANES) * LANES, dtype)


def _transpose(square: list[Value]) -> list[Value]:
    half = LANES // 2
    orders = [[base + i // 2 + i % 2 * LANES for i in range(LANES)] for base in (0, half)]
    for _ in range(LANES.bit_length() - 1):
        square = [shuffle(square[i], square[i + half], o) for i in range(half) for o in orders]
    return square


def frames_of_group(group: Value, frames: Value, order: Array | None = None) -> list[Value]:
    """The frame in each lane. Spare lanes repeat the last frame, and so its result."""
    picks = [(group * LANES + lane).minimum(frames - 1) for lane in range(LANES)]
    return picks if order is None else [order.integer(pick) for pick in picks]


Transform = Callable[[Value], Value]


def to_lanes(
    source: Array, picks: list[Value], length: Value, target: Array, change: Transform = lambda x: x
) -> None:
    """Copy rows into a scratch buffer, one to a lane."""
    rows = [source.row(pick) for pick in picks]
    for start, count in chunks(length):
        for i, x in enumerate(_transpose([change(row.load(start, count)) for row in rows])):
            target[start + i] = x


def from_lanes(
    source: Array, picks: list[Value], length: Value, target: Array, change: Transform = lambda x: x
) -> None:
    """Copy each lane of a scratch buffer to its row."""
    rows = [target.row(pick) for pick in picks]
    for start, count in chunks(length):
        square = _transpose([change(source[start + i]) for i in range(LANES)])
        for row, x in zip(rows, square, strict=True):
            row.store(start, count, x)
