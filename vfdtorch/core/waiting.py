"""Value checks that would make the host wait for a GPU, deferred to the end of a batch."""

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
    """Defer value checks to the end of this context, or drop them if `checked` is False."""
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
    """Whether values may be read now: outside `one_pass`, or on a CPU that runs the kernels."""
    if _is_unreadable(x):
        return False
    return _pending.get() is None or (x.is_cpu and resolved() in ("auto", "fused"))


def refuse_if(x: Tensor, faulty: Callable[[Tensor], Tensor | bool], error: Exception) -> None:
    """Raise `error` if `faulty(x)`, either now or at the end of the enclosing `one_pass`."""
    if _is_unreadable(x) or not x.numel():
        return
    if may_look(x):
        if faulty(x.detach()):
            raise error
    elif (found := _pending.get()) is not None and found[1]:
        found[0].append((torch.as_tensor(faulty(x.detach()), device=x.device), error))
