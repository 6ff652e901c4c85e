"""The choice between torch ops and the kernels."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec
from typing import Any

import torch
from torch import Tensor
from torch._subclasses import FakeTensor
from torch.autograd import forward_ad

from vfdtorch.core.checks import InputError, choice
from vfdtorch.core.selfcheck import SelfCheck

BACKENDS = ("auto", "torch", "fused", "triton")
_CPU = torch.device("cpu")
_current: ContextVar[str] = ContextVar("backend", default="auto")
_TRACERS = (torch._C._TorchDispatchModeKey.FAKE, torch._C._TorchDispatchModeKey.PROXY)


@contextmanager
def use_backend(backend: str) -> Iterator[None]:
    """Choose between torch ops and compiled kernels, for all calls inside a `with` block.

    The choice applies to this thread, and to every call whose own backend is "auto". The backends
    agree up to rounding.

    Args:
        backend: "torch" for plain torch ops, "fused" for the compiled CPU kernels, "triton" for the
            GPU kernels, or "auto" for the kernels of each tensor's device where there are any.

    Examples:
        Torch ops and the CPU kernel decode alike. The terminated (7, 5) code sends one bit on five
        coded bits, so its LLR is the sum of five channel LLRs.

        >>> from vfdtorch import ConvolutionalCode, bcjr
        >>> code = ConvolutionalCode((0o7, 0o5), terminated=True)
        >>> for backend in ("torch", "fused"):
        ...     with use_backend(backend):
        ...         print(backend, round(bcjr(code, torch.ones(6)).info.item(), 3))
        torch 5.0
        fused 5.0
    """
    token = _current.set(choice("backend", backend, BACKENDS))
    try:
        yield
    finally:
        _current.reset(token)


def resolved(backend: str = "auto") -> str:
    """Return `backend`, or for "auto" the choice of the enclosing `use_backend`."""
    return _current.get() if choice("backend", backend, BACKENDS) == "auto" else backend


def default_device(device: torch.device) -> AbstractContextManager[Any]:
    """Put `device` in the place of a default device that the caller has given torch."""
    # A default device is a function mode. Without one, entering a mode would only slow every call.
    return device if torch._C._len_torch_function_stack() else nullcontext()


@contextmanager
def on_host() -> Iterator[None]:
    """Run the enclosed work on the CPU, whatever the default device and the GPU's backend are."""
    with default_device(_CPU), use_backend("auto" if resolved() == "triton" else resolved()):
        yield


def on_triton(x: Tensor) -> bool:
    """Whether a kernel for this tensor is Triton's."""
    return not x.is_cpu or _current.get() == "triton"


def needs_gradient(*inputs: Tensor | None) -> bool:
    return torch.is_grad_enabled() and any(x is not None and x.requires_grad for x in inputs)


def is_transformed(*inputs: Tensor | None) -> bool:
    """Whether `torch.func`, forward-mode differentiation or a batched backward pass is at work."""
    if torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0:
        return True
    return any(x is not None and torch._C._functorch.is_legacy_batchedtensor(x) for x in inputs)


def is_traced(*inputs: Tensor | None) -> bool:
    """Whether operations are recorded, as by `torch.export`, or tensors have no values."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return True
    if torch._C._len_torch_dispatch_stack() and any(map(torch._C._get_dispatch_mode, _TRACERS)):
        return True
    return FakeTensor in map(type, inputs)


def takes_fused(
    *inputs: Tensor | None, backend: str = "auto", obstacle: str = "", differentiable: bool = False
) -> bool:
    """Whether to run a kernel. `obstacle` says why this call has none.

    A step that is not `differentiable` has no backward kernel. It is cheap in torch ops, so it uses
    them when it needs a gradient, and also in a trace, which records only registered operators.
    """
    traced = is_traced(*inputs)
    if traced and not differentiable:
        return False
    backend = resolved(backend)
    if backend == "torch" or (not differentiable and needs_gradient(*inputs)):
        return False
    device = next((x.device for x in inputs if x is not None and not x.is_cpu), _CPU)
    unsuited = device_obstacle(backend, device)
    if unsuited and device is _CPU and not differentiable:
        return False  # Such steps also run on the CPU while a GPU's backend is chosen.
    obstacle = obstacle or unsuited
    if is_transformed():
        obstacle = "the tensors of torch.func or of forward-mode differentiation"
    if obstacle and backend != "auto":
        raise InputError(f"backend {backend!r} cannot take {obstacle}; use 'auto' or 'torch'")
    if obstacle or (device is _CPU and backend != "triton"):
        return not obstacle
    return not self_check.failed(device) if traced else self_check.passes(device)


def device_obstacle(backend: str, device: torch.device) -> str:
    """Why a backend has no kernels for a device, or an empty string."""
    if backend != "triton" and device.type == "cpu":
        return ""
    if backend == "fused" or device.type not in ("cpu", "cuda"):
        return f"tensors on {device}"
    if not _has_triton():
        return "anything without the `gpu` extra: pip install '.[gpu]' in a clone"
    if device.type == "cpu" and os.environ.get("TRITON_INTERPRET") != "1":
        return "tensors on the CPU, unless TRITON_INTERPRET=1"
    return ""


@cache
def _has_triton() -> bool:
    return find_spec("triton") is not None


self_check = SelfCheck(use_backend)
