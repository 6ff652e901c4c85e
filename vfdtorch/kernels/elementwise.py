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
    """

    def decorate(formula: Formula) -> Formula:
        @wraps(formula)
        def run(*inputs: Tensor) -> Tensor:
            if gives in ("mask", "count"):
                inputs = tuple(x.detach() if x.requires_grad else x for x in inputs)
            if takes_fused(*inputs) and all(x.dtype in _FUSED_TYPES for x in inputs):
                from vfdtorch.kernels.rowwise import apply

                return apply(formula, inputs, gives)
            out = formula(*inputs)
            if gives == "count":
                return out.sum(-1, keepdim=True, dtype=torch.int32)
            return out.sum(-1, keepdim=True) if gives == "sum" else out

        return run

    return decorate
