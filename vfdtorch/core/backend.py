"""The choice between torch ops and the fused CPU kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor
from torch.autograd import forward_ad

from vfdtorch.core.checks import InputError, choice

BACKENDS = ("auto", "torch", "fused")
_current: ContextVar[str] = ContextVar("backend", default="auto")


@contextmanager
def use_backend(backend: str) -> Iterator[None]:
    """Make `backend` the meaning of "auto" for every block called inside, in this thread."""
    token = _current.set(choice("backend", backend, BACKENDS))
    try:
        yield
    finally:
        _current.reset(token)


def needs_gradient(*inputs: Tensor | None) -> bool:
    return torch.is_grad_enabled() and any(x is not None and x.requires_grad for x in inputs)


def is_transformed(*inputs: Tensor | None) -> bool:
    """Whether `torch.func`, forward-mode differentiation or a batched backward pass is at work."""
    if torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0:
        return True
    return any(x is not None and torch._C._functorch.is_legacy_batchedtensor(x) for x in inputs)


def takes_fused(
    *inputs: Tensor | None, backend: str = "auto", obstacle: str = "", differentiable: bool = False
) -> bool:
    """Whether to run the fused kernel. `obstacle` says why this call has none.

    A step that is not `differentiable` has no backward kernel. It is cheap as torch ops, and takes
    those when it needs a gradient.
    """
    if choice("backend", backend, BACKENDS) == "auto":
        backend = _current.get()
    if backend == "torch" or (not differentiable and needs_gradient(*inputs)):
        return False
    if is_transformed():
        obstacle = "the tensors of torch.func or of forward-mode differentiation"
    for x in inputs:
        if x is not None and not x.is_cpu:
            obstacle = f"tensors on {x.device}"
    if obstacle and backend == "fused":
        raise InputError(f"backend 'fused' cannot take {obstacle}; use 'auto' or 'torch'")
    return not obstacle
