"""The function that is being compiled."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

LANES = 16
I32, I64 = ir.IntType(32), ir.IntType(64)


class Step(NamedTuple):
    """One operation on a tape. `pull` maps its outputs' gradients, or None, to its inputs'."""

    outputs: Sequence[Any]
    inputs: Sequence[Any]
    pull: Callable[..., Sequence[Any]]


class Emitter:
    """Numba's compiler lock admits one kernel at a time."""

    builder: Any
    real: Any  # The float type that the kernel computes in.
    tape: list[Step] | None = None  # Set while operations are recorded for a backward pass.

    @property
    def double(self) -> bool:
        return isinstance(self.real, ir.DoubleType)

    @property
    def vector(self) -> Any:
        return ir.VectorType(self.real, LANES)


emitter = Emitter()
