"""The CPU's target: LLVM instructions on vectors of 16 lanes, or of 8 where a kernel asks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from llvmlite import ir

from vfdtorch.kernels.vector.emitter import Handle
from vfdtorch.kernels.vector.machine_code import host

LANES = 16
I32, I64 = ir.IntType(32), ir.IntType(64)
_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_INTEGERS = {"+": "add", "-": "sub", "*": "mul", "//": "sdiv", "%": "srem"}
_ON_INTEGERS |= {"&": "and_", "|": "or_", "^": "xor", "<<": "shl", ">>": "ashr"}


class Llvm:
    lanes, has_exp_and_log = LANES, False
    share = 1 << 16  # Float32 still counts so many frames exactly.

    def __init__(self, builder: Any, double: bool) -> None:
        self.builder, self.double = builder, double
        self.real = ir.DoubleType() if double else ir.FloatType()

    @property
    def _vector(self) -> Any:
        return ir.VectorType(self.real, self.lanes)

    def narrow(self) -> None:
        if "+avx512f" not in host().features.split(","):
            self.lanes = LANES // 2

    def vector(self, x: float) -> Handle:
        return ir.Constant(self._vector, [x] * self.lanes)

    def index(self, x: int) -> Handle:
        return I64(x)

    def constant(self, like: Handle, x: float) -> Handle:
        kind = like.type
        return ir.Constant(kind, [x] * kind.count if isinstance(kind, ir.VectorType) else x)

    def first_lanes(self, count: Handle, width: int = 0) -> Handle:
        limit = self.splat(self.builder.trunc(count, I32), width)
        return self.binary("<", ir.Constant(limit.type, list(range(limit.type.count))), limit)

    def splat(self, scalar: Handle, width: int = 0) -> Handle:
        empty = ir.Constant(ir.VectorType(scalar.type, self.lanes), ir.Undefined)
        first = self.builder.insert_element(empty, scalar, I32(0))
        return self.shuffle(first, first, [0] * (width or self.lanes))

    def shuffle(self, a: Handle, b: Handle, order: Sequence[int]) -> Handle:
        mask = ir.Constant(ir.VectorType(I32, len(order)), list(order))
        return self.builder.shuffle_vector(a, b, mask)

    def call(self, name: str, result: Any, arguments: list[Handle]) -> Handle:
        module, signature = (
            self.builder.module,
            ir.FunctionType(result, [x.type for x in arguments]),
        )
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.builder.call(function, arguments)

    def allocate(self, kind: Any, count: int = 1) -> Handle:
        """Stack memory, reserved where the function starts, so that a loop adds no more."""
        with self.builder.goto_entry_block():
            return self.builder.alloca(kind, I64(count))

    def unary(self, name: str, a: Handle) -> Handle:
        b = self.builder
        match name:
            case "neg":
                return b.fneg(a)
            case "sqrt":
                return self.call(
                    f"llvm.sqrt.v{self.lanes}f{64 if self.double else 32}", a.type, [a]
                )
            case "bits":
                return b.bitcast(a, ir.VectorType(I64 if self.double else I32, self.lanes))
            case "floats":
                return b.bitcast(a, self._vector)
            case "whole_to_real":
                return b.sitofp(a, self._vector)
            case "spread":
                return self.splat(b.sitofp(a, self.real))
            case "cumsum":
                for step in range(self.lanes.bit_length() - 1):
                    below = [
                        i - (1 << step) if i >> step else self.lanes for i in range(self.lanes)
                    ]
                    a = self.binary("+", a, self.shuffle(a, self.vector(0.0), below))
                return a
            case "any":
                packed = b.bitcast(a, ir.IntType(self.lanes))
                return b.icmp_unsigned("!=", packed, packed.type(0))
            case "sum":
                for step in range(self.lanes.bit_length() - 1):
                    partners = self.shuffle(a, a, [i ^ (1 << step) for i in range(self.lanes)])
                    a = self.binary("+", a, partners)
                return a
        raise ValueError(f"the CPU has no instruction for {name}")

    def binary(self, symbol: str, a: Handle, b: Handle) -> Handle:
        if isinstance(getattr(a.type, "element", a.type), ir.IntType):
            if symbol in _ON_INTEGERS:
                return getattr(self.builder, _ON_INTEGERS[symbol])(a, b)
            return self.builder.icmp_signed(symbol, a, b)
        if symbol in _ON_FLOATS:
            return getattr(self.builder, _ON_FLOATS[symbol])(a, b, flags=("contract",))
        return self.builder.fcmp_ordered(symbol, a, b)

    def select(self, mask: Handle, a: Handle, b: Handle) -> Handle:
        return self.builder.select(mask, a, b)

    def slots(self, items: Sequence[Handle]) -> Any:
        slots = self.allocate(items[0].type, len(items))
        for i, x in enumerate(items):
            self.write(slots, i, x)
        return slots

    def _slot(self, slots: Any, at: Handle | int) -> Any:
        return self.builder.gep(slots, [I64(at) if isinstance(at, int) else at])

    def read(self, slots: Any, at: Handle | int) -> Handle:
        return self.builder.load(self._slot(slots, at))

    def write(self, slots: Any, at: Handle | int, x: Handle) -> None:
        self.builder.store(x, self._slot(slots, at))

    @contextmanager
    def loop(self, count: Handle) -> Iterator[Handle]:
        b, before = self.builder, self.builder.block
        test, body, end = (b.append_basic_block(name) for name in ("test", "body", "end"))
        b.branch(test)
        b.position_at_end(test)
        turn = b.phi(I64)
        turn.add_incoming(I64(0), before)
        b.cbranch(b.icmp_signed("<", turn, count), body, end)
        b.position_at_end(body)
        yield turn
        turn.add_incoming(b.add(turn, I64(1), flags=("nsw",)), b.block)
        b.branch(test)
        b.position_at_end(end)

    @contextmanager
    def loop_while(self, condition: Callable[[], Handle]) -> Iterator[None]:
        b = self.builder
        test, body, end = (b.append_basic_block(name) for name in ("test", "body", "end"))
        b.branch(test)
        b.position_at_end(test)
        b.cbranch(condition(), body, end)
        b.position_at_end(body)
        yield
        b.branch(test)
        b.position_at_end(end)

    def when(self, condition: Handle) -> AbstractContextManager[None]:
        return self.builder.if_then(condition)

    def share_out(self, rows: Handle, each: int) -> AbstractContextManager[Handle]:
        return self.loop(self.binary("//", self.binary("+", rows, I64(each - 1)), I64(each)))
