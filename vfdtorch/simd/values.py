"""Values and control flow of a kernel: each operation emits an LLVM instruction."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

LANES = 16
I32, I64 = ir.IntType(32), ir.IntType(64)


class Emitter:
    """The function being compiled. Numba's compiler lock admits one at a time."""

    builder: Any
    real: Any  # The float type that the kernel computes in.

    @property
    def double(self) -> bool:
        return isinstance(self.real, ir.DoubleType)

    @property
    def vector(self) -> Any:
        return ir.VectorType(self.real, LANES)


emitter = Emitter()


def _is_integer(kind: Any) -> bool:
    return isinstance(getattr(kind, "element", kind), ir.IntType)


def _constant(kind: Any, x: float) -> Any:
    return ir.Constant(kind, [x] * kind.count if isinstance(kind, ir.VectorType) else x)


def _arithmetic(on_integers: str, on_floats: str = "", swap: bool = False) -> Any:
    def method(self: "Value", other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        a, b = self.ir, self.like(other).ir
        if swap:
            a, b = b, a
        if _is_integer(a.type):
            return Value(getattr(emitter.builder, on_integers)(a, b))
        return Value(getattr(emitter.builder, on_floats)(a, b, flags=("contract",)))

    return method


def _comparison(symbol: str) -> Any:
    def method(self: "Value", other: Any) -> "Value":
        b = emitter.builder
        compare = b.icmp_signed if _is_integer(self.ir.type) else b.fcmp_ordered
        return Value(compare(symbol, self.ir, self.like(other).ir))

    return method


class Value:
    """An integer, a vector of floats or a mask. Methods are named as on a torch.Tensor."""

    def __init__(self, value: Any) -> None:
        self.ir = value

    def like(self, x: Any) -> "Value":
        return x if isinstance(x, Value) else Value(_constant(self.ir.type, x))

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__, __rsub__ = _arithmetic("sub", "fsub"), _arithmetic("sub", "fsub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("", "fdiv"), _arithmetic("", "fdiv", swap=True)
    __floordiv__, __mod__ = _arithmetic("sdiv"), _arithmetic("srem")
    __and__, __or__ = _arithmetic("and_"), _arithmetic("or_")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("ashr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")

    def ne(self, other: Any) -> "Value":
        return (self < other) | (self > other)

    def __neg__(self) -> "Value":
        return Value(emitter.builder.fneg(self.ir))

    def __invert__(self) -> "Value":
        return Value(emitter.builder.xor(self.ir, self.like(1).ir))

    def __bool__(self) -> bool:
        raise TypeError("a kernel value is not known at compile time; use when() or where()")

    def where(self, mask: "Value", other: Any) -> "Value":
        return Value(emitter.builder.select(mask.ir, self.ir, self.like(other).ir))

    def maximum(self, other: Any) -> "Value":
        return self.where(self > other, other)

    def minimum(self, other: Any) -> "Value":
        return self.where(self < other, other)

    def clamp(self, low: Any, high: Any) -> "Value":
        return self.maximum(low).minimum(high)

    def abs(self) -> "Value":
        return (self.bits() & (2 ** (63 if emitter.double else 31) - 1)).floats()

    def bits(self) -> "Value":
        kind = ir.VectorType(I64 if emitter.double else I32, LANES)
        return Value(emitter.builder.bitcast(self.ir, kind))

    def floats(self) -> "Value":
        return Value(emitter.builder.bitcast(self.ir, emitter.vector))

    def any(self) -> "Value":
        packed = emitter.builder.bitcast(self.ir, ir.IntType(LANES))
        return Value(emitter.builder.icmp_unsigned("!=", packed, packed.type(0)))

    def sum(self) -> "Value":
        """The sum over the lanes, in every lane."""
        x = self
        for step in range(LANES.bit_length() - 1):
            x = x + shuffle(x, x, [i ^ (1 << step) for i in range(LANES)])
        return x

    def inverse_scale(self) -> "Value":
        """The power of two that brings this into [1, 2): exact, and faster than a division."""
        mantissa, bias = _float_layout()
        return (((2 * bias) << mantissa) - (self.bits() & ((2 * bias + 1) << mantissa))).floats()

    def exp(self) -> "Value":
        """Saturates at the ends of the range of normal numbers."""
        mantissa, bias = _float_layout()
        x = self.clamp(-(bias - 1.5) * math.log(2), (bias - 0.5) * math.log(2))
        rounder = 1.5 * 2.0**mantissa  # Adding it leaves an integer in the low bits.
        shifted = x * (1 / math.log(2)) + rounder
        n = shifted - rounder
        rest = x - n * 0.693359375 + n * 2.1219444005469058e-4  # log 2, in two parts
        terms = [1 / math.factorial(i) for i in range(14 if emitter.double else 7)]
        return _polynomial(rest, terms) * ((shifted.bits() + bias) << mantissa).floats()

    def sqrt(self) -> "Value":
        name = f"llvm.sqrt.v{LANES}f{64 if emitter.double else 32}"
        signature = ir.FunctionType(emitter.vector, [emitter.vector])
        function = cgutils.get_or_insert_function(emitter.builder.module, signature, name)
        return Value(emitter.builder.call(function, [self.ir]))

    def sin(self) -> "Value":
        """For angles within +-pi/2."""
        terms = [(-1) ** i / math.factorial(2 * i + 1) for i in range(11 if emitter.double else 7)]
        return self * _polynomial(self * self, terms)

    def log(self) -> "Value":
        """For positive numbers. Zero and infinity give the ends of the range."""
        mantissa, _ = _float_layout()
        exponent = (self.bits() - vector(math.sqrt(0.5)).bits()) >> mantissa
        x = (self.bits() - (exponent << mantissa)).floats()
        s = (x - 1) / (x + 1)
        terms = [2 / (2 * i + 1) for i in range(11 if emitter.double else 4)]
        whole = Value(emitter.builder.sitofp(exponent.ir, emitter.vector))
        return whole * math.log(2) + s * _polynomial(s * s, terms)


@dataclass
class Complex:
    real: Any
    imag: Any

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":
        if isinstance(other, Value | float):
            return Complex(self.real * other, self.imag * other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    __rmul__ = __mul__


def _float_layout() -> tuple[int, int]:
    """Mantissa bits and exponent bias."""
    return (52, 1023) if emitter.double else (23, 127)


def _polynomial(x: Value, terms: Sequence[float]) -> Value:
    total = vector(terms[-1])
    for term in reversed(terms[:-1]):
        total = total * x + term
    return total


def vector(x: float) -> Value:
    return Value(_constant(emitter.vector, float(x)))


def index(x: "int | Value") -> Value:
    return x if isinstance(x, Value) else Value(I64(x))


def splat(scalar: Any) -> Value:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = Value(emitter.builder.insert_element(empty, scalar, I32(0)))
    return shuffle(first, first, [0] * LANES)


def shuffle(a: Value, b: Value, order: Sequence[int]) -> Value:
    mask = ir.Constant(ir.VectorType(I32, len(order)), list(order))
    return Value(emitter.builder.shuffle_vector(a.ir, b.ir, mask))


def first_lanes(count: Value, width: int = LANES) -> Value:
    """The mask of the lanes below `count`."""
    limit = splat(emitter.builder.trunc(count.ir, I32))
    lanes = Value(ir.Constant(ir.VectorType(I32, width), list(range(width))))
    return lanes < shuffle(limit, limit, [0] * width)


def fold(combine: Callable[[Any, Any], Any], items: Sequence[Any]) -> Any:
    """Reduce as a balanced tree, which keeps the chain of dependent instructions short."""
    if len(items) == 1:
        return items[0]
    half = len(items) // 2
    return combine(fold(combine, items[:half]), fold(combine, items[half:]))


class Variable:
    """A value that changes from one turn of a loop to the next."""

    def __init__(self, initial: Value) -> None:
        self._slot = cgutils.alloca_once(emitter.builder, initial.ir.type)
        self.value = initial

    @property
    def value(self) -> Value:
        return Value(emitter.builder.load(self._slot))

    @value.setter
    def value(self, new: Value) -> None:
        emitter.builder.store(new.ir, self._slot)


@contextmanager
def loop(count: "int | Value") -> Iterator[Value]:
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
