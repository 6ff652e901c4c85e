"""`sweep.over`: each curve and baseline at every point of a grid of settings."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from vfdtorch.cli.curves import NoSuchKey, Planned, Planner
from vfdtorch.cli.keys import flattened, within
from vfdtorch.core.checks import SettingError
from vfdtorch.montecarlo.grid import values_of

KEY = "sweep.over"
Plan = Callable[[dict[str, Any]], Planned]


class Grid:
    """A curve runs once along a key that it lacks, sets itself, or whose part it replaces."""

    def __init__(self, over: Any, planner: Planner) -> None:
        if over is not None and not isinstance(over, dict):
            raise SettingError(KEY, over, "must map keys to lists, as {channel.inter_relay:[0,1]}.")
        self.values = values_of(flattened(over or {}), KEY)
        if "label" in self.values:
            raise SettingError(KEY, over, "takes the link's keys, and label is none.")
        self._planner = planner
        self._missing: dict[str, NoSuchKey] = {}

    def curves(self, entries: list[dict[str, Any]]) -> list[Planned]:
        planned = []
        for entry in entries:
            own = [x.lstrip("+") for x in flattened(entry)]
            keys = [key for key in self.values if key not in own]
            planned += self._along(keys, partial(self._curve, entry))
        for key in self.values:
            if not any(key in x.entry.over or within(key, x.replaced) for x in planned):
                unused = SettingError(KEY, key, "every curve sets this key itself.")
                raise self._missing.get(key, unused)
        return planned

    def baselines(self, schemes: list[str]) -> list[Planned]:
        """A baseline keeps its scheme's default settings."""
        keys = [key for key in self.values if not within(key, ["scheme"])]
        plans = [partial(self._planner.baseline, scheme) for scheme in schemes]
        return [x for plan in plans for x in self._along(keys, plan)]

    def _curve(self, entry: dict[str, Any], point: dict[str, Any]) -> Planned:
        try:
            return self._planner.curve(entry | point)
        except NoSuchKey as error:
            if error.dotted not in point:
                raise
            raise NoSuchKey(KEY, error.dotted, error.value, error.problem) from None

    def _along(self, keys: list[str], plan: Plan) -> list[Planned]:
        found = {}
        for values in itertools.product(*(self.values[key] for key in keys)):
            planned = self._at(dict(zip(keys, values, strict=True)), plan)
            found[planned.entry.label, str(planned.entry.over)] = planned
        return list(found.values())

    def _at(self, point: dict[str, Any], plan: Plan) -> Planned:
        try:
            planned = plan(point)
        except NoSuchKey as error:
            if error.dotted not in point:
                raise
            self._missing[error.dotted] = error
            return self._at({key: x for key, x in point.items() if key != error.dotted}, plan)
        ran = {key: x for key, x in point.items() if not within(key, planned.replaced)}
        return replace(planned, entry=planned.entry.at(ran, self.values))
