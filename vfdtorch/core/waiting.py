"""Checks of values that would make the host wait for the device, put off to the end of a pass."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from vfdtorch.core.backend import is_traced, is_transformed, resolved

_Pending = list[tuple[Tensor, Exception]]
_pending: ContextVar[tuple[_Pending, bool] | None] = ContextVar("pending", default=None)


@contextmanager
def one_pass(checked: bool = True) -> Iterator[None]:
    """Inside, nothing reads a value back. The checks are read at the end, if `checked`."""
    if _pending.get() is not None:
        yield
        return
    pending: _Pending = []
    token = _pending.set((pending, checked))
    try:
        yield
    finally:
        _pending.reset(token)
    if pending:
        faults = torch.stack([flag for flag, _ in pending]).tolist()
        if any(faults):
            raise pending[faults.index(True)][1]


def _is_unreadable(x: Tensor) -> bool:
    return is_traced(x) or x.is_meta or is_transformed()


def may_look(x: Tensor) -> bool:
    """Whether to read values now: outside a pass, or where the CPU's kernels make it free."""
    if _is_unreadable(x):
        return False
    return _pending.get() is None or (x.is_cpu and resolved() in ("auto", "fused"))


def refuse_if(x: Tensor, faulty: Callable[[Tensor], Tensor | bool], error: Exception) -> None:
    """Raise `error` if `faulty(x)`, now or at the end of the pass."""
    if _is_unreadable(x) or not x.numel():
        return
    if may_look(x):
        if faulty(x.detach()):
            raise error
    elif (found := _pending.get()) is not None and found[1]:
        found[0].append((torch.as_tensor(faulty(x.detach()), device=x.device), error))
