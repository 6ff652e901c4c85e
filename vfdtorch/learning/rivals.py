"""The hand-built parts that validation shows beside the learned ones."""

from collections.abc import Callable, Sequence
from typing import Any

from vfdtorch.destination import ModifiedMap
from vfdtorch.modem.constellation import usual
from vfdtorch.network import Link
from vfdtorch.receiver import DataAided, KnownGains, RobustDetector, ToldDetector
from vfdtorch.relay import PaperRelay, SquareDeviation

_ANALYTIC: dict[str, Callable[[Link], Any]] = {
    "selector": lambda _: SquareDeviation(),
    "relay": lambda _: PaperRelay(),
    "destination": lambda _: ModifiedMap(),
    "modulation": lambda link: usual(link.modulation.order),
    "detector": lambda _: RobustDetector(),
    "estimator": lambda _: DataAided(),
}
_BOUNDS = {"detector": ToldDetector, "estimator": KnownGains}


def rivals_of(link: Link, parts: Sequence[str]) -> dict[str, dict[str, Any]]:
    """What stands in for the trained `parts`, by the name of its TensorBoard run."""
    analytic = {name: _ANALYTIC[name](link) for name in parts}
    bounds = {name: _BOUNDS[name]() for name in parts if name in _BOUNDS}
    return {"analytic": analytic} | ({"bound": analytic | bounds} if bounds else {})
