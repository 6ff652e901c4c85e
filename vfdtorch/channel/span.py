"""Basis expansion models: a slot's channel gains as a weighted sum of a few basis functions."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.core.tensors import in_rows, tensor_cache


class Span:
    """Real basis functions `shapes`, [size, m or 1], which complex weights combine into a gain."""

    blocks = 1  # Nearly orthogonal groups of weights. `gram` gives one matrix for each.

    def __init__(self, shapes: np.ndarray) -> None:
        self.shapes = shapes

    def expand(self, weights: Tensor) -> Tensor:
        """Map weights, [..., size], to the channel gain, [..., m or 1]."""
        return _times(weights, _table(self, "expand", weights.dtype, weights.device))

    def project(self, values: Tensor) -> Tensor:
        """Correlate complex values, [..., m], with each basis function: [..., size]."""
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


class GridSpan(Span):
    """Products of complex basis functions over frequency and real ones over the OFDM symbols.

    With oscillators, `rotation` holds the symbols' phases for a unit step between each two pilot
    symbols, and the covariance of the phases about that interpolation.
    """

    def __init__(
        self,
        time: np.ndarray,
        frequency: np.ndarray,
        symbols: int,
        rotation: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.symbols, self.blocks, self.subcarriers = symbols, *frequency.shape
        filled = symbols / (time.shape[1] * self.subcarriers)
        self.tables = {
            "time": time,
            "time squared": time**2,
            "frequency": frequency,
            "frequency squared": abs(frequency) ** 2,
            "matched": frequency.conj().T,
            "gram": (abs(frequency) ** 2).sum(1)[:, None, None] * (time @ time.T) * filled,
        }
        if rotation is not None:
            self.tables |= dict(zip(("ramps", "between"), rotation, strict=True))

    def _get(self, name: str, like: Tensor) -> Tensor:
        return _grid_table(self, name, like.dtype, like.device)

    def _product(self, weights: Tensor, suffix: str = "") -> Tensor:
        time, frequency = (self._get(x + suffix, weights) for x in ("time", "frequency"))
        with _full_precision(weights):
            rows = weights.unflatten(-1, (self.blocks, -1)).mT @ frequency
            grid = rows * time.T if len(time) == 1 else time.T @ rows
        return grid.flatten(-2)[..., : self.symbols]

    def expand(self, weights: Tensor) -> Tensor:
        return self._product(weights)

    def spread(self, variance: Tensor) -> Tensor:
        return self._product(variance, " squared")

    def project(self, values: Tensor) -> Tensor:
        with _full_precision(values):
            rows = self._get("time", values) @ self.grid(values)
            return (rows @ self._get("matched", values)).mT.flatten(-2)

    def gram(self, like: Tensor, symbols: int) -> Tensor:
        """The Gram matrices, [blocks, size, size], assuming an orthogonal basis over frequency."""
        return self._get("gram", like)

    def grid(self, values: Tensor) -> Tensor:
        """[..., m] -> [..., OFDM symbols, subcarriers]."""
        return in_rows(values, self.subcarriers)

    def by_symbol(self, values: Tensor, factors: Tensor) -> Tensor:
        """`values`, [..., m], times one of `factors` for each OFDM symbol."""
        return (self.grid(values) * factors.unsqueeze(-1)).flatten(-2)[..., : self.symbols]

    def angles(self, steps: Tensor) -> Tensor:
        """The phase of each OFDM symbol, from the steps between the pilot symbols."""
        return (steps.unsqueeze(-1) * self._get("ramps", steps)).sum(-2)

    def angle_variance(self, step_var: Tensor) -> Tensor:
        ramps, between = self._get("ramps", step_var), self._get("between", step_var)
        return (step_var.unsqueeze(-1) * ramps**2).sum(-2) + between.diagonal()

    def angle_covariance(self, step_var: Tensor) -> Tensor:
        ramps, between = self._get("ramps", step_var), self._get("between", step_var)
        return (step_var[..., None, None] * (ramps[:, None] * ramps[..., None])).sum(-3) + between


@tensor_cache
def _grid_table(span: GridSpan, name: str, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.tensor(span.tables[name], dtype=dtype, device=device)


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
