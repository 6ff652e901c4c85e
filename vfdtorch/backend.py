"""The choice between torch ops and the fused CPU kernels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps

import torch
from torch import Tensor

from vfdtorch.checks import InputError, choice

BACKENDS = ("auto", "torch", "fused")
_FUSED_TYPES = {torch.float, torch.double, torch.cfloat, torch.cdouble, torch.uint8, torch.bool}
Formula = Callable[..., Tensor]
_current: ContextVar[str] = ContextVar("backend", default="auto")


@contextmanager
def use_backend(backend: str) -> Iterator[None]:
    """Make `backend` the meaning of "auto" for every block called inside, in this thread."""
    token = _current.set(choice("backend", backend, BACKENDS))
    try:
        yield
    finally:
        _current.reset(token)


def takes_fused(*inputs: Tensor | None, backend: str = "auto", obstacle: str = "") -> bool:
    """Whether to run the fused kernel. `obstacle` says why this call has none."""
    if choice("backend", backend, BACKENDS) == "auto":
        backend = _current.get()
    if backend == "torch":
        return False
    for x in inputs:
        if x is not None and not x.is_cpu:
            obstacle = f"tensors on {x.device}"
        elif x is not None and x.requires_grad and torch.is_grad_enabled():
            obstacle = "inputs that need a gradient"
    if obstacle and backend == "fused":
        raise InputError(f"backend 'fused' cannot take {obstacle}; use 'auto' or 'torch'")
    return not obstacle


def elementwise(gives: str = "real") -> Callable[[Formula], Formula]:
    """Let a formula on broadcastable tensors run as one fused pass where that is possible.

    The formula is the definition for both paths, so it may use only arithmetic and the
    methods that `simd.values.Value` shares with torch.Tensor. It `gives` a "real" or "complex"
    tensor or a "mask". For "count", its mask is summed along the last axis to [..., 1].
    """

    def decorate(formula: Formula) -> Formula:
        @wraps(formula)
        def run(*inputs: Tensor) -> Tensor:
            if gives in ("mask", "count"):
                inputs = tuple(x.detach() if x.requires_grad else x for x in inputs)
            if takes_fused(*inputs) and all(x.dtype in _FUSED_TYPES for x in inputs):
                from vfdtorch.simd.rowwise import apply

                return apply(formula, inputs, gives)
            out = formula(*inputs)
            return out.sum(-1, keepdim=True, dtype=torch.int32) if gives == "count" else out

        return run

    return decorate
