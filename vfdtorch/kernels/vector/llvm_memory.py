"""Tensors as the CPU's kernels read and write them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from llvmlite import ir

from vfdtorch.kernels.vector.control import chunks
from vfdtorch.kernels.vector.llvm import I32, I64, LANES, Llvm
from vfdtorch.kernels.vector.memory import Array, Picks, Transform
from vfdtorch.kernels.vector.values import Value, fold, index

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

    def splat_parts(self, at: int | Value) -> list[Value]:
        b, pointer = self._builder, self._pointer(at, self._element)
        scalars = [b.load(b.gep(pointer, [I64(i)])) for i in range(1 + self.dtype.is_complex)]
        return [Value(_convert(b, self.target.splat(x), self.target.real)) for x in scalars]

    def load_parts(self, at: int | Value, count: Value | None, parts: int) -> list[Value]:
        kind = ir.VectorType(self._element, LANES * parts)
        pointer = self._pointer(at, kind)
        wide = self._load(pointer, kind, None if count is None else count * parts)
        x = _convert(self._builder, wide, self.target.real)
        return [Value(self.target.shuffle(x, x, range(i, kind.count, parts))) for i in range(parts)]

    def store_parts(self, at: int | Value, count: Value | None, parts: Sequence[Value]) -> None:
        n, shuffle = len(parts), self.target.shuffle
        padded = [x.ir for x in (*parts, *[parts[0]] * ((1 << (n - 1).bit_length()) - n))]
        joined = fold(lambda a, b: shuffle(a, b, range(2 * a.type.count)), padded)
        mixed = shuffle(joined, joined, [i % n * LANES + i // n for i in range(n * LANES)])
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

    def to_lanes(self, picks: Picks, length: Value, lanes: Array, change: Transform) -> None:
        rows = self._rows(picks)
        for start, count in chunks(length):
            for i, x in enumerate(
                self._transposed([change(row.load(start, count)) for row in rows])
            ):
                lanes[start + i] = x

    def from_lanes(self, picks: Picks, length: Value, lanes: Array, change: Transform) -> None:
        rows = self._rows(picks)
        for start, count in chunks(length):
            square = self._transposed([change(lanes[start + i]) for i in range(LANES)])
            for row, x in zip(rows, square, strict=True):
                row.store(start, count, x)

    def _rows(self, picks: Picks) -> list[Array]:
        places = [(picks.group * LANES + i).minimum(picks.frames - 1) for i in range(LANES)]
        return [self.row(x if picks.order is None else picks.order.integer(x)) for x in places]

    def _transposed(self, vectors: list[Value]) -> list[Value]:
        half, square, shuffle = LANES // 2, [x.ir for x in vectors], self.target.shuffle
        orders = [[base + i // 2 + i % 2 * LANES for i in range(LANES)] for base in (0, half)]
        for _ in range(LANES.bit_length() - 1):
            square = [shuffle(square[i], square[i + half], o) for i in range(half) for o in orders]
        return list(map(Value, square))
