"""The choice between torch ops and the fused CPU kernels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps

import torch
from torch import Tensor

from vfdtorch.checks import InputError, choice

BACKENDS = ("auto", "torch", "fused")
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


def elementwise(complex_out: bool = False) -> Callable[[Formula], Formula]:
    """Let a formula on broadcastable tensors run as one fused pass where that is possible.

    The formula is the definition for both paths, so it may use only arithmetic and the
    methods that `simd.values.Value` shares with torch.Tensor.
    """

    def decorate(formula: Formula) -> Formula:
        @wraps(formula)
        def run(*inputs: Tensor) -> Tensor:
            if not takes_fused(*inputs):
                return formula(*inputs)
            from vfdtorch.simd.rowwise import apply

            return apply(formula, inputs, complex_out)

        return run

    return decorate
