"""A kernel's values: each operation emits an instruction, and knows its own derivative."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from vfdtorch.kernels.vector.emitter import Handle, Step, emitter

Rule = Callable[["Value"], "Value"]  # From a result's gradient to that of one operand.


def derived(out: "Value", *operands: tuple["Value", Rule]) -> "Value":
    """Note on the tape, if there is one, how `out` passes its gradient on."""
    tracked = [(x, rule) for x, rule in operands if x.tracked]
    if emitter.tape is not None and tracked:
        out.tracked = True
        inputs = [x for x, _ in tracked]
        emitter.tape.append(Step([out], inputs, lambda g: [rule(g) for _, rule in tracked]))
    return out


def _instruction(symbol: str, a: "Value", b: "Value") -> "Value":
    return Value(emitter.target.binary(symbol, a.ir, b.ir))


def _unary(name: str, x: "Value") -> "Value":
    return Value(emitter.target.unary(name, x.ir))


def _add(a: "Value", b: "Value") -> "Value":
    return derived(_instruction("+", a, b), (a, lambda g: g), (b, lambda g: g))


def _subtract(a: "Value", b: "Value") -> "Value":
    return derived(_instruction("-", a, b), (a, lambda g: g), (b, lambda g: -g))


def _multiply(a: "Value", b: "Value") -> "Value":
    return derived(_instruction("*", a, b), (a, lambda g: g * b), (b, lambda g: g * a))


def _divide(a: "Value", b: "Value") -> "Value":
    out = _instruction("/", a, b)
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


def _plain(symbol: str) -> Any:
    """An operation without a gradient."""
    return _arithmetic(lambda a, b: _instruction(symbol, a, b))


class Value:
    """An integer, a vector of floats or a mask. Methods and gradients are as on a torch.Tensor."""

    tracked = False  # Whether a gradient is wanted of something that this depends on.

    def __init__(self, value: Handle) -> None:
        self.ir = value

    def like(self, x: Any) -> "Value":
        return x if isinstance(x, Value) else Value(emitter.target.constant(self.ir, x))

    def detach(self) -> "Value":
        return Value(self.ir)

    __add__ = __radd__ = _arithmetic(_add)
    __mul__ = __rmul__ = _arithmetic(_multiply)
    __sub__, __rsub__ = _arithmetic(_subtract), _arithmetic(_subtract, swap=True)
    __truediv__, __rtruediv__ = _arithmetic(_divide), _arithmetic(_divide, swap=True)
    __floordiv__, __mod__, __and__, __or__ = map(_plain, ("//", "%", "&", "|"))
    __xor__, __lshift__, __rshift__ = map(_plain, ("^", "<<", ">>"))
    __lt__, __le__, __gt__, __ge__, ne = map(_plain, ("<", "<=", ">", ">=", "!="))

    def __neg__(self) -> "Value":
        return derived(_unary("neg", self), (self, lambda g: -g))

    def __invert__(self) -> "Value":
        return _instruction("^", self, self.like(1))

    def __bool__(self) -> bool:
        raise TypeError("a kernel value is not known at compile time; use when() or where()")

    def where(self, mask: "Value", other: Any) -> "Value":
        other = self.like(other)
        return derived(
            Value(emitter.target.select(mask.ir, self.ir, other.ir)),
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

    def abs(self) -> "Value":
        out = (self.bits() & (2 ** (63 if emitter.double else 31) - 1)).floats()
        return derived(out, (self, lambda g: g.where(self > 0, (-g).where(self < 0, 0))))

    def bits(self) -> "Value":
        return _unary("bits", self)

    def floats(self) -> "Value":
        return _unary("floats", self)

    def any(self) -> "Value":
        return _unary("any", self)

    def sum(self) -> "Value":
        """The sum over the lanes, in every lane. It has no gradient."""
        return _unary("sum", self)

    def cumsum(self) -> "Value":
        """The sum over each lane and those below it. It has no gradient."""
        return _unary("cumsum", self)

    def spread(self) -> "Value":
        """An integer as a float in every lane."""
        return _unary("spread", self)

    def flipped(self, bits: "Value") -> "Value":
        """Negated in the lanes where the highest of `bits` is set."""
        sign = bits & -(2 ** (63 if emitter.double else 31))
        return derived((self.bits() ^ sign).floats(), (self, lambda g: g.flipped(bits)))

    def inverse_scale(self) -> "Value":
        """The power of two that brings this into [1, 2): exact, and faster than a division."""
        mantissa, bias = _float_layout()
        return (((2 * bias) << mantissa) - (self.bits() & ((2 * bias + 1) << mantissa))).floats()

    def exp(self, at_most_one: bool = False) -> "Value":
        """Saturates at the ends of the range of normal numbers, or above at one."""
        _, bias = _float_layout()
        x = self.detach().minimum(0) if at_most_one else self.detach()
        x = x.maximum(-(bias - 1.5) * math.log(2))
        x = x if at_most_one else x.minimum((bias - 0.5) * math.log(2))
        out = _unary("exp", x) if emitter.target.has_exp_and_log else _exp_by_series(x)
        return derived(out, (self, lambda g: g * out))

    def sqrt(self) -> "Value":
        out = _unary("sqrt", self)
        return derived(out, (self, lambda g: _unless_zero(g, 0.5 * g / out)))

    def sin(self) -> "Value":
        """For angles within +-pi/2."""
        terms = [(-1) ** i / math.factorial(2 * i + 1) for i in range(11 if emitter.double else 7)]
        return self * _polynomial(self * self, terms)

    def log(self) -> "Value":
        """For positive numbers. Zero and infinity give the ends of the range."""
        if emitter.target.has_exp_and_log:
            _, bias = _float_layout()
            out = _unary("log", self.detach().clamp(2.0 ** (1 - bias), 2.0**bias))
        else:
            out = _log_by_series(self.detach())
        return derived(out, (self, lambda g: _unless_zero(g, g / self)))


def _exp_by_series(x: Value) -> Value:
    mantissa, _ = _float_layout()
    rounder = 1.5 * 2.0**mantissa  # Adding it leaves an integer in the low bits.
    shifted = x * (1 / math.log(2)) + rounder
    n = shifted - rounder
    rest = x - n * 0.693359375 + n * 2.1219444005469058e-4  # log 2, in two parts
    terms = [1 / math.factorial(i) for i in range(14 if emitter.double else 7)]
    return (_polynomial(rest, terms).bits() + (shifted.bits() << mantissa)).floats()  # Times 2^n.


def _log_by_series(x: Value) -> Value:
    mantissa, _ = _float_layout()
    exponent = (x.bits() - vector(math.sqrt(0.5)).bits()) >> mantissa
    near_one = (x.bits() - (exponent << mantissa)).floats()
    s = (near_one - 1) / (near_one + 1)
    terms = [2 / (2 * i + 1) for i in range(11 if emitter.double else 4)]
    return _unary("whole_to_real", exponent) * math.log(2) + s * _polynomial(s * s, terms)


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
    return Value(emitter.target.vector(float(x)))


def index(x: "int | Value") -> Value:
    return x if isinstance(x, Value) else Value(emitter.target.index(x))


def first_lanes(count: Value) -> Value:
    """The mask of the lanes below `count`."""
    return Value(emitter.target.first_lanes(count.ir))


def fold(combine: Callable[[Any, Any], Any], items: Sequence[Any]) -> Any:
    """Reduce as a balanced tree, which keeps the chain of dependent instructions short."""
    if len(items) == 1:
        return items[0]
    half = len(items) // 2
    return combine(fold(combine, items[:half]), fold(combine, items[half:]))


def total(items: Sequence[Any]) -> Any:
    return fold(lambda a, b: a + b, items)
