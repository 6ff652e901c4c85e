"""A kernel as an LLVM function. Its one argument points to the addresses, layouts and integers."""

import platform
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import torch
from llvmlite import ir

from vfdtorch.kernels.vector.emitter import emitter
from vfdtorch.kernels.vector.llvm import I32, I64, Llvm
from vfdtorch.kernels.vector.llvm_memory import LlvmArray
from vfdtorch.kernels.vector.values import Value

_ARRAY_STORE = re.compile(r"store (<.*, align 1)$", re.MULTILINE)
_FLUSH_TO_ZERO = 0x8040  # The bits of x86's control register for denormal results and operands.


def function_text(
    name: str,
    body: Callable[..., None],
    real: torch.dtype,
    kinds: list[Any],
    constants: dict[str, Any],
) -> str:
    """`kinds` has a dtype for each array, `int` for each integer, and None for what is absent."""
    module = ir.Module(name)
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [I64.as_pointer()]), name)
    function.attributes.add("nounwind")
    entry, start = function.append_basic_block("entry"), function.append_basic_block("start")
    builder = ir.IRBuilder(entry)
    builder.branch(start)
    builder.position_at_end(start)
    target = Llvm(builder, real == torch.float64)
    words = (Value(builder.load(builder.gep(function.args[0], [I64(i)]))) for i in count())
    values: list[Any] = []
    for kind in kinds:
        if isinstance(kind, torch.dtype):
            values.append(LlvmArray(target, next(words), kind, [next(words) for _ in range(3)]))
        else:
            values.append(None if kind is None else next(words))
    with emitter.emitting(target), _denormals_flushed(target):
        body(*values, **constants)
    builder.ret_void()
    # LLVM would turn a blend with a vector's old content into a masked store, which takes about
    # ten times as long on AMD's cores. It leaves volatile stores as they are.
    return _ARRAY_STORE.sub(r"store volatile \1", str(module))


@contextmanager
def _denormals_flushed(target: Llvm) -> Iterator[None]:
    """Tiny probabilities are common, and x86 cores are very slow on denormal ones."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        yield
        return
    builder, slot = target.builder, target.allocate(I32)

    def control(value: Any) -> None:
        builder.store(value, slot)
        target.call("llvm.x86.sse.ldmxcsr", ir.VoidType(), [slot])

    target.call("llvm.x86.sse.stmxcsr", ir.VoidType(), [slot])
    before = builder.load(slot)
    control(builder.or_(before, I32(_FLUSH_TO_ZERO)))
    yield
    control(before)
