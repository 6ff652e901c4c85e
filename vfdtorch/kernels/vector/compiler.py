"""Run a kernel on the CPU. It is compiled once for each set of constants, and kept on disk."""

import hashlib
import struct
import threading
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from vfdtorch.core.checks import InputError
from vfdtorch.core.identity.fingerprint import Reader, code_digest
from vfdtorch.kernels.vector import machine_code
from vfdtorch.kernels.vector.llvm import LANES
from vfdtorch.kernels.vector.llvm_function import function_text
from vfdtorch.kernels.vector.memory import Rows, Scratch
from vfdtorch.kernels.vector.storage import stored_or_made

_loaded: dict[Any, machine_code.Kernel] = {}
_lock = threading.Lock()
_ALIGNMENT = 64
_MOST_KEPT_BYTES = 1 << 25


class _Workspace(threading.local):
    """A thread's scratch memory. The next kernel finds it mapped, and often still in the cache."""

    memory = np.empty(0, np.uint8)

    def reserve(self, size: int) -> np.ndarray:
        if size <= len(self.memory):
            return self.memory
        memory = np.empty(size, np.uint8)
        if size <= _MOST_KEPT_BYTES:
            self.memory = memory
        return memory


_workspace = _Workspace()


def run(
    body: Callable[..., None], real: torch.dtype, arguments: list[Any], constants: dict[str, Any]
) -> None:
    """Other threads can run Python meanwhile."""
    words: list[int] = []
    kinds: list[Any] = []
    offsets, size = [], 0  # The words that are offsets into the workspace, and its size.
    for x in arguments:
        if isinstance(x, Rows):
            tensor = x.tensor
            if not tensor.is_cpu:  # Its address would crash the process.
                raise InputError(f"expected all tensors on the CPU, but one is on {tensor.device}")
            words += (tensor.data_ptr(), *x.layout)
            kinds.append(tensor.dtype)
        elif isinstance(x, Scratch):
            offsets.append(len(words))
            words += (size, 1, 0, 0)
            size += _aligned(x.size(LANES) * x.dtype.itemsize)
            kinds.append(x.dtype)
        elif x is None:
            kinds.append(None)
        else:
            words.append(x)
            kinds.append(int)
    if offsets:
        memory = _workspace.reserve(size + _ALIGNMENT)
        start = _aligned(memory.__array_interface__["data"][0])
        for at in offsets:
            words[at] += start
    key = (body, real, *kinds, *constants.items())
    if (kernel := _loaded.get(key)) is None:
        with _lock:
            if key not in _loaded:
                _loaded[key] = _load(body, real, kinds, constants)
        kernel = _loaded[key]
    kernel(struct.pack(f"{len(words)}q", *words))


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def _load(
    body: Callable[..., None], real: torch.dtype, kinds: list[Any], constants: dict[str, Any]
) -> machine_code.Kernel:
    name = kernel_name(body, real, kinds, constants)

    def compiled() -> bytes:
        return machine_code.compiled(function_text(name, body, real, kinds, constants))

    return machine_code.loaded(name, stored_or_made(name, compiled))


def kernel_name(
    body: Callable[..., None], real: torch.dtype, kinds: list[Any], constants: dict[str, Any]
) -> str:
    """It changes with all that the machine code depends on, so machines can share a cache."""
    named = {key: _stable(value) for key, value in constants.items()}
    text = repr((body.__module__, body.__name__, real, kinds, named, machine_code.host())).encode()
    return f"{body.__name__.strip('_')}_{hashlib.sha256(text + _source_digest()).hexdigest()[:20]}"


@cache
def _source_digest() -> bytes:
    """A kernel's text is spread over the package."""
    package = Path(__file__).parents[1]
    files = [*sorted(package.rglob("*.py")), package.parent / "core/tensors.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _stable(constant: Any) -> Any:
    """A formula from outside this package counts by its code, and by all that it refers to."""
    if not isinstance(constant, types.FunctionType):
        return constant
    return constant.__qualname__, code_digest(constant.__code__), Reader().context(constant)
