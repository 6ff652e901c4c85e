"""Each link at every point of a grid of settings."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from vfdtorch.core.checks import SettingError
from vfdtorch.core.labels import short_name, written
from vfdtorch.core.ranges import expanded
from vfdtorch.core.summary import summary
from vfdtorch.montecarlo.naming import part_name
from vfdtorch.network import Link
from vfdtorch.network.settings import NoSuchSetting, with_settings

_MOST_POINTS = 1000


class Entry(NamedTuple):
    """A link to simulate, with the names that its rows will carry."""

    label: str
    link: Link
    scheme: str
    destination: str
    over: Mapping[str, float | str] = {}

    def at(self, point: Mapping[str, Any], keys: Iterable[str]) -> "Entry":
        """With its place in a grid over these `keys`, which its label then names."""
        over = {key: _plain(x) for key, x in point.items()}
        said = {key: x for key, x in over.items() if (key, x) != ("scheme", self.label)}
        parts = [f"{short_name(key, keys)}={written(x)}" for key, x in said.items()]
        return self._replace(
            label=self.label + (f" ({', '.join(parts)})" if parts else ""), over=over
        )


def values_of(over: Mapping[str, Any], key: str) -> dict[str, list[Any]]:
    """Each key's values, with ranges written out."""
    listed = {name: list(x) if isinstance(x, range) else x for name, x in over.items()}
    listed = {name: x.tolist() if hasattr(x, "tolist") else x for name, x in listed.items()}
    values = {name: expanded(f"{key}: {name}", x) for name, x in listed.items()}
    if not 1 <= math.prod(map(len, values.values())) <= _MOST_POINTS:
        raise SettingError(key, over, f"must have 1 to {_MOST_POINTS} combinations.")
    return values


def on_grid(entries: list[Entry], over: Mapping[str, Any]) -> list[Entry]:
    """A link that lacks a key runs once along it."""
    if not isinstance(over, Mapping):
        raise SettingError("over", over, "must map keys to lists, as {'power.relay_db': [-6, 0]}.")
    values, found = values_of(over, "over"), []
    missing: dict[str, NoSuchSetting] = {}
    for entry in entries:
        keys = []
        for key, each in values.items():
            try:
                with_settings(entry.link, {key: each[0]})
            except NoSuchSetting as error:
                missing[key] = error
                continue
            except ValueError:  # It may need another key's value beside it.
                pass
            keys.append(key)
        for combination in itertools.product(*(values[key] for key in keys)):
            point = dict(zip(keys, combination, strict=True))
            link = with_settings(entry.link, point)
            found.append(entry_of(entry.label, link).at(point, values))
    for key, absent in missing.items():
        if not any(key in x.over for x in found):
            raise absent
    return found


def entry_of(label: str, link: Link) -> Entry:
    return Entry(label, link, type(link.selector).__name__, type(link.destination).__name__)


def _plain(value: Any) -> float | str:
    """A number, or else the text that one would type."""
    if type(value) in (int, float):
        return float(value)
    if value is None or isinstance(value, bool | list | tuple | dict):
        return json.dumps(value, separators=(",", ":"), default=summary)
    return value if isinstance(value, str) else part_name(value)
