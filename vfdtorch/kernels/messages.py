"""The two forms in which an iterative decoder's kernel holds its clipped messages."""

import math
from typing import Any

from vfdtorch.kernels.rings import Log, Probability
from vfdtorch.kernels.tables import MESSAGE_LIMIT
from vfdtorch.kernels.vector.values import Value, log_ratio


def _clip(llr: Value) -> Value:
    return llr.clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)


class Ratios:
    """Messages as P(1)/P(0), so that bit 0 has weight one."""

    ring: Any = Probability

    @staticmethod
    def from_llr(llr: Value) -> Value:
        return (-_clip(llr)).exp()

    @staticmethod
    def to_llr(message: Value) -> Value:
        return -message.log()

    @staticmethod
    def from_pair(pair: Any) -> Value:
        return (pair[1] / pair[0]).clamp(math.exp(-MESSAGE_LIMIT), math.exp(MESSAGE_LIMIT))

    @staticmethod
    def llr_of_pair(pair: Any) -> Value:
        return _clip(log_ratio(*pair))

    @staticmethod
    def unsure(message: Value, llr: float) -> Value:
        return (message > math.exp(-llr)) & (message < math.exp(llr))


class LogRatios(Ratios):
    """Messages as log P(1)/P(0)."""

    ring = Log

    @staticmethod
    def from_llr(llr: Value) -> Value:
        return -_clip(llr)

    @staticmethod
    def to_llr(message: Value) -> Value:
        return -message

    @staticmethod
    def from_pair(pair: Any) -> Value:
        return _clip(pair[1] - pair[0])

    @staticmethod
    def llr_of_pair(pair: Any) -> Value:
        return _clip(pair[0] - pair[1])

    @staticmethod
    def unsure(message: Value, llr: float) -> Value:
        return message.abs() < llr
