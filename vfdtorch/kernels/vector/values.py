"""A kernel's values: each operation emits an instruction, and knows its own derivative."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from vfdtorch.kernels.vector.emitter import I32, I64, LANES, Step, emitter

Rule = Callable[["Value"], "Value"]  # From a result's gradient to that of one operand.


def _is_integer(kind: Any) -> bool:
    return isinstance(getattr(kind, "element", kind), ir.IntType)


def _constant(kind: Any, x: float) -> Any:
    return ir.Constant(kind, [x] * kind.count if isinstance(kind, ir.VectorType) else x)


def derived(out: "Value", *operands: tuple["Value", Rule]) -> "Value":
    """Note on the tape, if there is one, how `out` passes its gradient on."""
    tracked = [(x, rule) for x, rule in operands if x.tracked]
    if emitter.tape is not None and tracked:
        out.tracked = True
        inputs = [x for x, _ in tracked]
        emitter.tape.append(Step([out], inputs, lambda g: [rule(g) for _, rule in tracked]))
    return out


def _instruction(on_integers: str, on_floats: str, a: "Value", b: "Value") -> "Value":
    if _is_integer(a.ir.type):
        return Value(getattr(emitter.builder, on_integers)(a.ir, b.ir))
    return Value(getattr(emitter.builder, on_floats)(a.ir, b.ir, flags=("contract",)))


def _add(a: "Value", b: "Value") -> "Value":
    return derived(_instruction("add", "fadd", a, b), (a, lambda g: g), (b, lambda g: g))


def _subtract(a: "Value", b: "Value") -> "Value":
    return derived(_instruction("sub", "fsub", a, b), (a, lambda g: g), (b, lambda g: -g))


def _multiply(a: "Value", b: "Value") -> "Value":
    return derived(_instruction("mul", "fmul", a, b), (a, lambda g: g * b), (b, lambda g: g * a))


def _divide(a: "Value", b: "Value") -> "Value":
    out = _instruction("", "fdiv", a, b)
    return derived(
        out,
        (a, lambda g: _unless_zero(g, g / b)),
        (b, lambda g: _unless_zero(g, -(g / b * out))),
    )


def _unless_zero(gradient: "Value", passed: "Value") -> "Value":
    """Behind a clip a quotient may be infinite. A gradient of zero must stay zero there."""
    return passed.where(gradient.ne(0), 0)


def _arithmetic(operation: Callable[..., "Value"], swap: bool = False) -> Any:
    def method(self: "Value", other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        return operation(self.like(other), self) if swap else operation(self, self.like(other))

    return method


def _on_integers(name: str) -> Any:
    return _arithmetic(lambda a, b: _instruction(name, "", a, b))


def _comparison(symbol: str) -> Any:
    def method(self: "Value", other: Any) -> "Value":
        b = emitter.builder
        compare = b.icmp_signed if _is_integer(self.ir.type) else b.fcmp_ordered
        return Value(compare(symbol, self.ir, self.like(other).ir))

    return method


class Value:
    """An integer, a vector of floats or a mask. Methods and gradients are as on a torch.Tensor."""

    tracked = False  # Whether a gradient is wanted of something that this depends on.

    def __init__(self, value: Any) -> None:
        self.ir = value

    def like(self, x: Any) -> "Value":
        return x if isinstance(x, Value) else Value(_constant(self.ir.type, x))

    def detach(self) -> "Value":
        return Value(self.ir)

    __add__ = __radd__ = _arithmetic(_add)
    __mul__ = __rmul__ = _arithmetic(_multiply)
    __sub__, __rsub__ = _arithmetic(_subtract), _arithmetic(_subtract, swap=True)
    __truediv__, __rtruediv__ = _arithmetic(_divide), _arithmetic(_divide, swap=True)
    __floordiv__, __mod__ = _on_integers("sdiv"), _on_integers("srem")
    __and__, __or__ = _on_integers("and_"), _on_integers("or_")
    __lshift__, __rshift__ = _on_integers("shl"), _on_integers("ashr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    ne = _comparison("!=")

    def __neg__(self) -> "Value":
        return derived(Value(emitter.builder.fneg(self.ir)), (self, lambda g: -g))

    def __invert__(self) -> "Value":
        return Value(emitter.builder.xor(self.ir, self.like(1).ir))

    def __bool__(self) -> bool:
        raise TypeError("a kernel value is not known at compile time; use when() or where()")

    def where(self, mask: "Value", other: Any) -> "Value":
        other = self.like(other)
        return derived(
            Value(emitter.builder.select(mask.ir, self.ir, other.ir)),
            (self, lambda g: g.where(mask, 0)),
            (other, lambda g: vector(0).where(mask, g)),
        )

    def _choose(self, other: Any, beats: Callable[..., "Value"]) -> "Value":
        """A tie halves the gradient."""
        a, b = self, self.like(other)

        def share(own: Value, rival: Value) -> Rule:
            return lambda g: g.where(beats(own, rival), vector(0).where(beats(rival, own), g * 0.5))

        out = a.detach().where(beats(a, b), b.detach())
        return derived(out, (a, share(a, b)), (b, share(b, a)))

    def maximum(self, other: Any) -> "Value":
        return self._choose(other, Value.__gt__)

    def minimum(self, other: Any) -> "Value":
        return self._choose(other, Value.__lt__)

    def clamp(self, low: Any, high: Any) -> "Value":
        """The bounds get no gradient."""
        out = self.detach().maximum(low).minimum(high).detach()
        return derived(out, (self, lambda g: vector(0).where(out.ne(self), g)))

    def rounded_to(self, nearby: "Value") -> "Value":
        """`nearby`, which differs from this only by rounding, with the gradient of this."""
        return derived(nearby.detach(), (self, lambda g: g))

    def abs(self) -> "Value":
        out = (self.bits() & (2 ** (63 if emitter.double else 31) - 1)).floats()
        return derived(out, (self, lambda g: g.where(self > 0, (-g).where(self < 0, 0))))

    def bits(self) -> "Value":
        kind = ir.VectorType(I64 if emitter.double else I32, LANES)
        return Value(emitter.builder.bitcast(self.ir, kind))

    def floats(self) -> "Value":
        return Value(emitter.builder.bitcast(self.ir, emitter.vector))

    def any(self) -> "Value":
        packed = emitter.builder.bitcast(self.ir, ir.IntType(LANES))
        return Value(emitter.builder.icmp_unsigned("!=", packed, packed.type(0)))

    def sum(self) -> "Value":
        """The sum over the lanes, in every lane. It has no gradient."""
        x = self.detach()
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
        x = self.detach().clamp(-(bias - 1.5) * math.log(2), (bias - 0.5) * math.log(2))
        rounder = 1.5 * 2.0**mantissa  # Adding it leaves an integer in the low bits.
        shifted = x * (1 / math.log(2)) + rounder
        n = shifted - rounder
        rest = x - n * 0.693359375 + n * 2.1219444005469058e-4  # log 2, in two parts
        terms = [1 / math.factorial(i) for i in range(14 if emitter.double else 7)]
        out = _polynomial(rest, terms) * ((shifted.bits() + bias) << mantissa).floats()
        return derived(out, (self, lambda g: g * out))

    def sqrt(self) -> "Value":
        name = f"llvm.sqrt.v{LANES}f{64 if emitter.double else 32}"
        signature = ir.FunctionType(emitter.vector, [emitter.vector])
        function = cgutils.get_or_insert_function(emitter.builder.module, signature, name)
        out = Value(emitter.builder.call(function, [self.ir]))
        return derived(out, (self, lambda g: _unless_zero(g, 0.5 * g / out)))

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
        out = whole * math.log(2) + s * _polynomial(s * s, terms)
        return derived(out, (self, lambda g: _unless_zero(g, g / self)))


def log_ratio(a: Value, b: Value) -> Value:
    """log(a / b). Its gradient does not pass through the quotient, which may be out of range."""
    return derived(
        (a.detach() / b.detach()).log(),
        (a, lambda g: _unless_zero(g, g / a)),
        (b, lambda g: _unless_zero(g, -g / b)),
    )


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


def total(items: Sequence[Any]) -> Any:
    return fold(lambda a, b: a + b, items)
