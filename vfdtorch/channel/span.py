"""The few shapes that a gain can take over the symbols of a slot."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.core.tensors import tensor_cache


class Span:
    """Real `shapes`, [size, m or 1]. A gain is their sum with complex weights."""

    def __init__(self, shapes: np.ndarray) -> None:
        self.shapes = shapes

    def expand(self, weights: Tensor) -> Tensor:
        """[..., size] -> [..., m or 1]."""
        return _times(weights, _table(self, "expand", weights.dtype, weights.device))

    def project(self, values: Tensor) -> Tensor:
        """The sums of complex values under each shape: [..., m] -> [..., size]."""
        if self.shapes.shape[1] == 1:
            return values.sum(-1, keepdim=True) * self.shapes.item()
        return _times(values, _table(self, "expand", values.dtype, values.device).T)

    def spread(self, variance: Tensor) -> Tensor:
        """The variances of independent weights, [..., size] -> the gain's, [..., m or 1]."""
        with _full_precision(variance):
            return variance @ _table(self, "spread", variance.dtype, variance.device)

    def gram(self, like: Tensor, symbols: int) -> Tensor:
        """The shapes' inner products over a slot, [size, size]."""
        return _table(self, "gram", like.dtype, like.device) * (symbols / self.shapes.shape[1])


CONSTANT = Span(np.ones((1, 1)))


@tensor_cache
def _table(span: Span, kind: str, dtype: torch.dtype, device: torch.device) -> Tensor:
    shapes = span.shapes
    if kind == "expand":  # Real and imaginary parts lie side by side, and need no copy.
        table = np.kron(shapes, np.eye(2))
    else:
        table = shapes**2 if kind == "spread" else shapes @ shapes.T
    return torch.tensor(table, dtype=dtype.to_real(), device=device)


def _times(values: Tensor, table: Tensor) -> Tensor:
    parts = torch.view_as_real(values.resolve_conj()).flatten(-2)
    with _full_precision(values):
        return torch.view_as_complex((parts @ table).unflatten(-1, (-1, 2)))


def _full_precision(x: Tensor) -> AbstractContextManager[Any]:
    return nullcontext() if x.is_meta else torch.autocast(x.device.type, enabled=False)
