"""Turn a kernel into a Triton function, once for each set of constants, and launch it."""

import linecache
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor
from torch.utils._python_dispatch import _disable_current_modes

from vfdtorch.core.identity import digest
from vfdtorch.core.selfcheck import KernelError
from vfdtorch.kernels.vector.emitter import emitter
from vfdtorch.kernels.vector.memory import Rows, Scratch
from vfdtorch.kernels.vector.triton_memory import TritonArray
from vfdtorch.kernels.vector.triton_source import Name, TritonSource
from vfdtorch.kernels.vector.values import Value, index

_OPTIONS = {"num_warps": 1, "enable_fp_fusion": True}
# By Triton's backend. Left to itself, CUDA's assembler spills a little to save registers.
OPTIONS = {"cuda": _OPTIONS | {"maxnreg": 255}, "hip": _OPTIONS}
_POINTEES = {torch.float32: "fp32", torch.float64: "fp64", torch.int32: "i32", torch.int64: "i64"}


class Recipe(NamedTuple):
    """All that a kernel's source depends on, but for the size of a warp.

    A kind is None, int, or (Rows or Scratch, the dtype).
    """

    body: Callable[..., None]
    real: torch.dtype
    kinds: tuple[Any, ...]
    constants: tuple[tuple[str, Any], ...]


class Kernel(NamedTuple):
    """`signature` has each parameter's type, as Triton's compiler names it."""

    function: Any
    signature: dict[str, str]
    rows_each: int


_built: dict[tuple[Recipe, int], Kernel] = {}


def run(
    body: Callable[..., None], real: torch.dtype, arguments: list[Any], constants: dict[str, Any]
) -> None:
    device = next(x.tensor.device for x in arguments if isinstance(x, Rows))
    lanes = torch.cuda.get_device_properties(device).warp_size if device.type == "cuda" else 32
    recipe = Recipe(body, real, tuple(map(_kind, arguments)), tuple(constants.items()))
    if (recipe, lanes) not in _built:
        _built[recipe, lanes] = build(recipe, lanes)
    kernel = _built[recipe, lanes]
    programs = -(-arguments[0] // kernel.rows_each)
    given: list[Any] = []
    for x in arguments:
        if isinstance(x, Scratch):
            size = x.size(lanes)
            given += [torch.empty(programs * size, dtype=x.dtype, device=device), size]
        elif isinstance(x, Rows):
            given += [_plain(x.tensor, device), *x.layout]
        elif x is not None:
            given.append(x)
    try:
        start(kernel, programs, given, device)
    except torch.OutOfMemoryError:
        raise
    except Exception as error:  # Triton's compiler and its driver have no common class.
        raise KernelError(error, device) from error


def start(kernel: Kernel, programs: int, given: list[Any], device: torch.device) -> None:
    """The one launch. On the CPU it is Triton's interpreter, whose steps no counter should see."""
    with ExitStack() as stack:
        if device.type == "cpu":
            stack.enter_context(np.errstate(all="ignore"))
            stack.enter_context(_disable_current_modes())
        else:
            stack.enter_context(torch.get_device_module(device).device(device))
        kernel.function[programs,](*given, **OPTIONS["hip" if torch.version.hip else "cuda"])


def _kind(x: Any) -> Any:
    if isinstance(x, Rows | Scratch):
        return type(x), x.dtype if isinstance(x, Scratch) else x.tensor.dtype
    return None if x is None else int


def _plain(x: Tensor, device: torch.device) -> Tensor:
    """Triton has no complex type. A scalar may still be on the host, as torch allows."""
    x = (x.detach() if x.requires_grad else x).to(device, non_blocking=True)
    if x.is_complex():
        return torch.view_as_real(x)
    return x.view(torch.uint8) if x.dtype == torch.bool else x


def build(recipe: Recipe, lanes: int) -> Kernel:
    target, signature = TritonSource(lanes, recipe.real == torch.float64), dict[str, str]()

    def integer() -> Value:
        signature[name := f"n{len(signature)}"] = "i64"
        return index(0) + Value(Name(name, "tl.int64", False))

    def array(form: type, dtype: torch.dtype) -> TritonArray:
        pointee = _POINTEES.get(dtype.to_real() if dtype.is_complex else dtype, "u8")
        signature[name := f"p{len(signature)}"] = f"*{pointee}"
        if form is Scratch:
            return TritonArray(target, name, Value(target.program) * integer(), dtype, ())
        return TritonArray(target, name, index(0), dtype, [integer() for _ in range(3)])

    with emitter.emitting(target):
        values = [x and (integer() if x is int else array(*x)) for x in recipe.kinds]
        recipe.body(*values, **dict(recipe.constants))
    name = recipe.body.__module__.rpartition(".")[2] + recipe.body.__name__
    parameters = [f"{x}: tl.int64" if kind == "i64" else x for x, kind in signature.items()]
    function = _defined(name, target.source(name, parameters))
    # Without specialisation, one compilation serves every size and alignment.
    return Kernel(
        triton.jit(function, do_not_specialize=list(signature)), signature, target.rows_each
    )


def _defined(name: str, source: str) -> Any:
    """Triton reads a function's source, so the text is put where `inspect` looks."""
    file = f"<vfdtorch {name} {digest(source)}>"
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    namespace = {"tl": tl, "__name__": __name__}
    exec(compile(source, file, "exec"), namespace)
    return namespace[name]
