"""How the weights of a trellis combine. Each class puts other arithmetic under one recursion."""

from collections.abc import Sequence
from typing import Any

from vfdtorch.kernels.tables import LOG_ZERO
from vfdtorch.kernels.vector.emitter import emitter
from vfdtorch.kernels.vector.values import Value, fold

Weight = Value | None  # None is the weight of certainty, and costs no instruction.
Pair = tuple[Weight, Weight]  # The weights of bit 0 and bit 1.
UNKNOWN: Pair = (None, None)


class MaxLog:
    one, zero = 0.0, LOG_ZERO

    @staticmethod
    def times(a: Value, b: Value) -> Value:
        return a + b

    @staticmethod
    def plus(a: Value, b: Value) -> Value:
        return a.maximum(b)

    @staticmethod
    def normalised(metrics: list[Value]) -> list[Value]:
        """The shift or the scale cancels in every output, so it needs no gradient."""
        top = fold(Value.maximum, [x.detach() for x in metrics])
        return [x - top for x in metrics]

    @classmethod
    def product(cls, weights: Sequence[Weight]) -> Any:
        known = [w for w in weights if w is not None]
        return fold(cls.times, known) if known else None


class Log(MaxLog):
    @staticmethod
    def plus(a: Value, b: Value) -> Value:
        return a.maximum(b) + (1 + (-(a - b).abs()).exp()).log()


class Probability(MaxLog):
    one, zero = 1.0, 0.0

    @staticmethod
    def times(a: Value, b: Value) -> Value:
        return a * b

    @staticmethod
    def plus(a: Value, b: Value) -> Value:
        return a + b

    @staticmethod
    def normalised(metrics: list[Value]) -> list[Value]:
        scale = fold(Value.maximum, [x.detach() for x in metrics]).inverse_scale()
        return [x * scale for x in metrics]


class FlooredProbability(Probability):
    """Underflow rounds up, so no path is ever lost, and the damage can be bounded."""

    @staticmethod
    def floor() -> float:
        return 1e-306 if emitter.double else 3e-38

    @staticmethod
    def normalised(metrics: list[Value]) -> list[Value]:
        return Probability.normalised([x + FlooredProbability.floor() for x in metrics])
