"""Tensors as the CPU's kernels read and write them."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import torch
from llvmlite import ir

from vfdtorch.kernels.vector.control import Table, chunks, loop, when
from vfdtorch.kernels.vector.llvm import I32, I64, Llvm
from vfdtorch.kernels.vector.memory import Array, Lanes, Picks, Transform
from vfdtorch.kernels.vector.values import Value, fold, index, vector

_ELEMENTS = {
    torch.float32: (ir.FloatType(), "f32"),
    torch.float64: (ir.DoubleType(), "f64"),
    torch.uint8: (ir.IntType(8), "i8"),
    torch.bool: (ir.IntType(8), "i8"),
    torch.int32: (I32, "i32"),
    torch.int64: (I64, "i64"),
}


def _convert(b: Any, x: Any, element: Any) -> Any:
    old = x.type.element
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


@dataclass
class LlvmArray(Array):
    target: Llvm
    address: Value
    dtype: torch.dtype
    layout: Sequence[Value]

    def __post_init__(self) -> None:
        real = self.dtype.to_real() if self.dtype.is_complex else self.dtype
        self._element, self._suffix = _ELEMENTS[real]
        self._builder = self.target.builder

    def moved(self, items: Value) -> "LlvmArray":
        return replace(self, address=self.address + items * self.dtype.itemsize)

    def _pointer(self, at: int | Value, kind: Any) -> Any:
        return self._builder.inttoptr(self.moved(index(at)).address.ir, kind.as_pointer())

    def _masked(self, name: str, kind: Any, result: Any, arguments: list[Any]) -> Any:
        return self.target.call(
            f"llvm.masked.{name}.v{kind.count}{self._suffix}.p0", result, arguments
        )

    def integer(self, at: int | Value) -> Value:
        return Value(self._builder.load(self._pointer(at, I64)))

    def set_word(self, at: int | Value, word: Value) -> None:
        """Write an integer's 64 bits, over as many items as they cover."""
        self._builder.store(word.ir, self._pointer(at, I64))

    def splat_parts(self, at: int | Value) -> list[Value]:
        b, pointer = self._builder, self._pointer(at, self._element)
        scalars = [b.load(b.gep(pointer, [I64(i)])) for i in range(1 + self.dtype.is_complex)]
        return [Value(_convert(b, self.target.splat(x), self.target.real)) for x in scalars]

    def load_parts(self, at: int | Value, count: Value | None, parts: int) -> list[Value]:
        kind = ir.VectorType(self._element, self.target.lanes * parts)
        pointer = self._pointer(at, kind)
        wide = self._load(pointer, kind, None if count is None else count * parts)
        x = _convert(self._builder, wide, self.target.real)
        return [Value(self.target.shuffle(x, x, range(i, kind.count, parts))) for i in range(parts)]

    def store_parts(self, at: int | Value, count: Value | None, parts: Sequence[Value]) -> None:
        n, shuffle = len(parts), self.target.shuffle
        padded = [x.ir for x in (*parts, *[parts[0]] * ((1 << (n - 1).bit_length()) - n))]
        joined = fold(lambda a, b: shuffle(a, b, range(2 * a.type.count)), padded)
        lanes = self.target.lanes
        mixed = shuffle(joined, joined, [i % n * lanes + i // n for i in range(n * lanes)])
        wide = _convert(self._builder, mixed, self._element)
        pointer = self._pointer(at, wide.type)
        self._store(pointer, wide, None if count is None else count * n)

    # Without AVX-512, masked stores and masked loads of bytes are slow. Whole vectors avoid them.

    def _whole(self, count: Value, kind: Any) -> Any:
        whole = self._builder.icmp_signed(">=", count.ir, I64(kind.count))
        return self._builder.if_else(whole, likely=True)

    def _load(self, pointer: Any, kind: Any, count: Value | None) -> Any:
        b = self._builder
        if count is None:
            return b.load(pointer, align=1)

        def partly() -> Any:
            mask = self.target.first_lanes(count.ir, kind.count)
            return self._masked("load", kind, kind, [pointer, I32(1), mask, kind(None)])

        if self._suffix != "i8":
            return partly()
        with self._whole(count, kind) as (whole, rest):
            with whole:
                first = b.load(pointer, align=1), b.block
            with rest:
                second = partly(), b.block
        either = b.phi(kind)
        for incoming in (first, second):
            either.add_incoming(*incoming)
        return either

    def _store(self, pointer: Any, wide: Any, count: Value | None) -> None:
        if count is None:
            self._builder.store(wide, pointer, align=1)
            return
        with self._whole(count, wide.type) as (whole, rest):
            with whole:
                self._builder.store(wide, pointer, align=1)
            with rest:
                mask = self.target.first_lanes(count.ir, wide.type.count)
                self._masked("store", wide.type, ir.VoidType(), [wide, pointer, I32(1), mask])

    def to_lanes(self, picks: Picks, length: Value, lanes: Lanes, change: Transform) -> None:
        rows, square = self._rows(picks), _Square(self.target)
        for start, count in chunks(length):
            for i, row in enumerate(rows):
                square[i] = row.load(start, count)
            for t, x in square.columns():
                with nullcontext() if count is None else when(t < count):
                    lanes[start + t] = change(x)

    def from_lanes(self, picks: Picks, length: Value, lanes: Lanes, change: Transform) -> None:
        starts, square = Table([x.address for x in self._rows(picks)]), _Square(self.target)
        b, only = self._builder, None
        if picks.only is not None:
            only = Value(b.zext(b.bitcast(picks.only.ir, ir.IntType(self.target.lanes)), I64))
        for start, count in chunks(length):
            with loop(self.target.lanes if count is None else count) as i:
                square[i] = change(lanes[start + i])
            for i, x in square.columns():
                with nullcontext() if only is None else when((only >> i & 1) > 0):
                    replace(self, address=starts[i]).store(start, count, x)

    def _rows(self, picks: Picks) -> list[Any]:
        b, offsets = self._builder, [index(i) for i in range(self.target.lanes)]
        if picks.offsets is not None:
            floats = (b.extract_element(picks.offsets.ir, I32(i)) for i in range(self.target.lanes))
            offsets = [Value(b.fptosi(x, I64)) for x in floats]
        places = [(picks.group * self.target.lanes + x).minimum(picks.frames - 1) for x in offsets]
        return [self.row(x if picks.order is None else picks.order.integer(x)) for x in places]


class _Square:
    """As many vectors as lanes, on the stack, which are written as rows and read as columns.

    A shuffle across 128 bits is slow. So loads put blocks of 4 by 4 in their places, and the
    shuffles only transpose each block.
    """

    def __init__(self, target: Llvm) -> None:
        self._target, self._builder, self._lanes = target, target.builder, target.lanes
        self._rows = target.slots([vector(0).ir] * self._lanes)

    def __setitem__(self, i: int | Value, x: Value) -> None:
        self._target.write(self._rows, index(i).ir, x.ir)

    def columns(self) -> Iterator[tuple[Value, Value]]:
        with loop(self._lanes // 4) as block:
            a, b, c, d = (self._pieces(row, block) for row in range(4))
            for half in (0, 2):
                upper, lower = (self._mixed(*x, [half, half + 1], 1) for x in ((a, b), (c, d)))
                for j in range(2):
                    yield block * 4 + half + j, Value(self._mixed(upper, lower, [2 * j], 2))

    def _pieces(self, first: int, block: Value) -> Any:
        """Four numbers of every fourth row."""
        b, piece = self._builder, ir.VectorType(self._target.real, 4)
        start = b.bitcast(self._rows, piece.as_pointer())
        places = (block + row * self._lanes // 4 for row in range(first, self._lanes, 4))
        pieces = [b.load(b.gep(start, [x.ir], source_etype=piece), typ=piece) for x in places]
        return fold(lambda x, y: self._target.shuffle(x, y, range(2 * x.type.count)), pieces)

    def _mixed(self, a: Any, b: Any, starts: list[int], run: int) -> Any:
        """Within each four lanes: from each start, `run` numbers of `a` and then those of `b`."""
        four = [x + side + i for x in starts for side in (0, self._lanes) for i in range(run)]
        return self._target.shuffle(a, b, [x + i for x in range(0, self._lanes, 4) for i in four])
