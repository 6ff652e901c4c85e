"""Compile a kernel for the CPU with numba, once for each set of constants, and cache it."""

import hashlib
import platform
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

from vfdtorch.core.checks import InputError
from vfdtorch.core.identity.fingerprint import Reader, code_digest
from vfdtorch.kernels.vector.emitter import emitter
from vfdtorch.kernels.vector.llvm import I32, I64, LANES, Llvm
from vfdtorch.kernels.vector.llvm_memory import LlvmArray
from vfdtorch.kernels.vector.memory import Rows, Scratch
from vfdtorch.kernels.vector.values import Value

_recipes: dict[str, Callable[[Any, Any], None]] = {}
_compiled: dict[Any, Callable[[np.ndarray], None]] = {}
_lock = threading.Lock()
_ALIGNMENT = 64


def run(
    body: Callable[..., None], real: torch.dtype, arguments: list[Any], constants: dict[str, Any]
) -> None:
    """Without the GIL."""
    words: list[int] = []
    kinds: list[Any] = []
    buffers: list[np.ndarray] = []
    for x in arguments:
        if isinstance(x, Scratch):
            buffers.append(np.empty(x.size(LANES) * x.dtype.itemsize + _ALIGNMENT, np.uint8))
            words += [-(-buffers[-1].ctypes.data // _ALIGNMENT) * _ALIGNMENT, 1, 0, 0]
            kinds.append(x.dtype)
        elif isinstance(x, Rows):
            if not x.tensor.is_cpu:  # Its address would crash the process.
                raise InputError(
                    f"expected all tensors on the CPU, but one is on {x.tensor.device}"
                )
            words += [x.tensor.data_ptr(), *x.layout]
            kinds.append(x.tensor.dtype)
        else:
            words += [] if x is None else [x]
            kinds.append(None if x is None else int)
    key = (body, real, *kinds, *constants.items())
    if (kernel := _compiled.get(key)) is None:
        with _lock:
            if key not in _compiled:
                _compiled[key] = _compile(body, real, kinds, constants)
        kernel = _compiled[key]
    kernel(np.array(words, dtype=np.int64))


@cache
def _source_digest() -> bytes:
    """Numba watches only this file, while a kernel's text is spread over the package."""
    package = Path(__file__).parents[1]
    files = [*sorted(package.rglob("*.py")), package.parent / "core/tensors.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _stable(constant: Any) -> Any:
    """A formula from outside this package counts by its code, and by all that it refers to."""
    if not isinstance(constant, types.FunctionType):
        return constant
    return constant.__qualname__, code_digest(constant.__code__), Reader().context(constant)


@cache
def _target() -> tuple[Any, ...]:
    """What the machine code depends on.

    Numba numbers the variants of one function without a lock. Two machines that share a cache
    could take the same number, and one would then load the other's instructions.
    """
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = ""
    host = (binding.get_process_triple(), binding.get_host_cpu_name(), features)
    settings = [getattr(numba.config, x) for x in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return (*host, *settings, numba.__version__)


def _compile(
    body: Callable[..., None], real: torch.dtype, kinds: list[Any], constants: dict[str, Any]
) -> Callable[[np.ndarray], None]:
    named = {key: _stable(value) for key, value in constants.items()}
    text = repr((body.__module__, body.__name__, real, kinds, named, _target())).encode()
    name = f"{body.__name__}_{hashlib.sha256(text + _source_digest()).hexdigest()[:20]}"

    def recipe(b: Any, data: Any) -> None:
        target = Llvm(b, real == torch.float64)
        words = (Value(b.load(b.gep(data, [I64(i)]))) for i in range(4 * len(kinds)))
        values: list[Any] = []
        for kind in kinds:
            if isinstance(kind, torch.dtype):
                values.append(LlvmArray(target, next(words), kind, [next(words) for _ in range(3)]))
            else:
                values.append(None if kind is None else next(words))
        with emitter.emitting(target), _denormals_flushed(b):
            body(*values, **constants)

    def kernel(words: np.ndarray) -> None:
        _emit(name, words)  # type: ignore[call-arg]

    _recipes[name] = recipe
    # Its own name gives each kernel its own cache files, so processes cannot mix them up.
    kernel.__qualname__ = kernel.__name__ = name
    signature = "void(int64[::1])"
    try:
        return numba.njit(signature, nogil=True, cache=True)(kernel)
    except Exception:  # No writable cache, or a damaged one. A real fault is raised again here.
        return numba.njit(signature, nogil=True)(kernel)


@intrinsic(prefer_literal=True)
def _emit(typing_context: Any, name: Any, words: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(words)(context, builder, arguments[1]).data
        _recipes[name.literal_value](builder, data)
        return context.get_dummy_value()

    return numba.void(name, words), generate


@contextmanager
def _denormals_flushed(b: Any) -> Iterator[None]:
    """Tiny probabilities are common, and x86 cores are very slow on denormal ones."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        yield
        return
    slot = cgutils.alloca_once(b, I32)
    pointer = b.bitcast(slot, ir.IntType(8).as_pointer())
    signature = ir.FunctionType(ir.VoidType(), [pointer.type])
    read, write = (
        cgutils.get_or_insert_function(b.module, signature, f"llvm.x86.sse.{name}mxcsr")
        for name in ("st", "ld")
    )
    b.call(read, [pointer])
    before = b.load(slot)
    b.store(b.or_(before, I32(0x8040)), slot)
    b.call(write, [pointer])
    yield
    b.store(before, slot)
    b.call(write, [pointer])
