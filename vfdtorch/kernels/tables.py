"""What the kernels need to know of a code, and the limits that they share with the torch path."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

LLR_LIMIT = 1e18
# Stands for log 0. Minus infinity would make the gradient of logaddexp NaN, and this
# lies so far below any sum of clipped LLRs that its exponential is zero all the same.
LOG_ZERO = -(LLR_LIMIT**2)
MESSAGE_LIMIT = 30.0
# On the detector's LLRs and on its evidence for silence. None asks for no LLRs.
Limits = tuple[float | None, float]
DETECTOR_LIMIT = 30.0


class Branch(NamedTuple):
    start: int
    end: int
    label: tuple[int, ...]  # The input bit, then the output bits.


class Trellis(NamedTuple):
    """A rate-1/n code that starts in state 0. With a `tail` of steps it also ends there."""

    generators: tuple[int, ...]
    feedback: int | None
    memory: int
    tail: int
    branches: tuple[Branch, ...]

    @property
    def outputs(self) -> int:
        return len(self.generators)

    @property
    def states(self) -> int:
        return len(self.branches) // 2


class Serial(NamedTuple):
    """An outer code, and an accumulator that sends its sum at every `period`-th step."""

    outer: Trellis
    accumulator: Trellis
    period: int
    info_bits: int
    iterations: int
    stop_llr: float | None


class Ldpc(NamedTuple):
    """Each layer is (its checks' degree, their number). Layers of one degree are neighbours.

    The checks are among `columns` bits. One more column takes the sent bits that the code fixes.
    """

    layers: tuple[tuple[int, int], ...]
    columns: int
    iterations: int
    stop_llr: float | None
    stop_on_syndrome: bool
    min_sum: bool
    coded: bool  # Whether the sent bits' extrinsics are wanted.


def of_the_others(join: Callable[[Any, Any], Any], items: list[Any]) -> list[Any]:
    """For each item, all the others joined. Nothing is subtracted, so nothing cancels."""
    before, after = list(accumulate(items[:-1], join)), list(accumulate(items[:0:-1], join))
    return [after[-1], *map(join, before, after[-2::-1]), before[-1]]


def parity(a: Any, b: Any) -> tuple[Any, Any]:
    """From two bits' weights of 0 and 1, those of their sum."""
    return a[0] * b[0] + a[1] * b[1], a[0] * b[1] + a[1] * b[0]
