"""What the kernels need to know of a code, and the limits that they share with the torch path."""

from typing import NamedTuple

LLR_LIMIT = 1e18
# Stands for log 0. Minus infinity would make the gradient of logaddexp NaN, and this
# lies so far below any sum of clipped LLRs that its exponential is zero all the same.
LOG_ZERO = -(LLR_LIMIT**2)
MESSAGE_LIMIT = 30.0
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
