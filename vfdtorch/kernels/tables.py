"""What the kernels need to know of a code, and the limits that they share with the torch path."""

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
    """Each layer is (its checks' degree, their number). Layers of one degree are neighbours."""

    layers: tuple[tuple[int, int], ...]
    iterations: int
    stop_llr: float | None


def parities(pairs: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """For each bit, the weights of an even and an odd sum of the others.

    `pairs` are each bit's weights of 0 and 1. Nothing is subtracted, so nothing cancels.
    """

    def joined(a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
        return a[0] * b[0] + a[1] * b[1], a[0] * b[1] + a[1] * b[0]

    before, after = list(accumulate(pairs[:-1], joined)), list(accumulate(pairs[:0:-1], joined))
    return [after[-1], *map(joined, before, after[-2::-1]), before[-1]]
