"""The model-based baselines that validation shows beside the trained parts."""

import warnings
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

from vfdtorch.core.checks import InputError
from vfdtorch.core.part import stated
from vfdtorch.destination import Lmmse, ModifiedMap
from vfdtorch.network import Link
from vfdtorch.receiver import (
    DataAided,
    KnownGains,
    NominalDetector,
    PilotEstimator,
    RobustDetector,
    ToldDetector,
)
from vfdtorch.relay import Always, Amplify, JointRelay, PaperRelay, SquareDeviation

# In order of preference. The first that works with the rest of the link is used.
_ANALYTIC: dict[str, Sequence[type]] = {
    "selector": (SquareDeviation, Always),
    "relay": (PaperRelay, JointRelay, Amplify),
    "destination": (Lmmse, ModifiedMap),
    "detector": (RobustDetector, NominalDetector),
    "estimator": (DataAided, PilotEstimator),
}
_BOUNDS: dict[str, Callable[[], Any]] = {"detector": ToldDetector, "estimator": KnownGains}


def rivals_of(link: Link, parts: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The baselines that replace the trained `parts`, by the name of their TensorBoard run.

    A baseline that cannot work with the rest of the link is left out.
    """
    choices = (dict(zip(parts, x, strict=True)) for x in product(*(_for(link, x) for x in parts)))
    analytic = next((x for x in choices if _fits(link, x)), None)
    if analytic is None:
        return {}
    bounds = {name: _BOUNDS[_kind(name)]() for name in parts if _kind(name) in _BOUNDS}
    bounded = bounds and _fits(link, analytic | bounds)
    return {"analytic": analytic} | ({"bound": analytic | bounds} if bounded else {})


def _kind(name: str) -> str:
    return name.removeprefix("relay_")


def _for(link: Link, name: str) -> list[Any]:
    """The candidates. The one that the trained part names comes first."""
    named = stated(link.part(name), "hand_built_rival")()
    return [*([] if named is None else [named]), *(x() for x in _ANALYTIC.get(_kind(name), ()))]


def _fits(link: Link, parts: dict[str, Any]) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            link.with_parts(**parts)
    except InputError:
        return False
    return True
