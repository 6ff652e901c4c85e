"""Formulas that are written once, and run as torch ops or as one fused pass."""

from collections.abc import Callable
from functools import wraps

import torch
from torch import Tensor

from vfdtorch.core.backend import takes_fused

_FUSED_TYPES = {torch.float, torch.double, torch.cfloat, torch.cdouble}
_FUSED_TYPES |= {torch.uint8, torch.int32, torch.bool}
Formula = Callable[..., Tensor]


def elementwise(gives: str = "real") -> Callable[[Formula], Formula]:
    """Let a formula on broadcastable tensors run as one fused pass where that is possible.

    The formula is the definition for both paths, so it may use only arithmetic and the
    methods that a kernel's `Value` shares with torch.Tensor. It `gives` a "real" or "complex"
    tensor or a "mask". A mask's "count" and a real "sum" are along the last axis, as [..., 1].
    The result goes into `out`, if that is given.
    """

    def decorate(formula: Formula) -> Formula:
        @wraps(formula)
        def run(*inputs: Tensor, out: Tensor | None = None) -> Tensor:
            if gives in ("mask", "count"):
                inputs = tuple(x.detach() if x.requires_grad else x for x in inputs)
            if takes_fused(*inputs) and all(x.dtype in _FUSED_TYPES for x in inputs):
                from vfdtorch.kernels.rowwise import apply

                return apply(formula, inputs, gives, out)
            found = formula(*inputs)
            if gives in ("count", "sum"):
                dtype = torch.int32 if gives == "count" else None
                found = found.sum(-1, keepdim=True, dtype=dtype)
            return found if out is None else out.copy_(found)

        return run

    return decorate
