"""What a figure runs over: the SNR, Eb/N0 or a key of the grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from vfdtorch.core.checks import SettingError, choice
from vfdtorch.core.labels import short_name, written
from vfdtorch.montecarlo.rows import OVER, Row

_TITLES = {
    "snr_db": "Mean source-destination SNR (dB)",
    "ebn0_db": "Mean source-destination Eb/N0 (dB)",
    f"{OVER}scheme.selector.epsilon": "Threshold ε",
    f"{OVER}channel.inter_relay": "Inter-relay variance",
}
_LOG_SPAN = 50  # Values that differ by this factor get a logarithmic axis.


class Axis(NamedTuple):
    """`column` is the table's. Values that are not all numbers are `categories`."""

    column: str
    values: tuple[Any, ...] = ()

    @property
    def key(self) -> str | None:
        """Of the grid, or None for an axis in dB."""
        return self.column.removeprefix(OVER) if self.column.startswith(OVER) else None

    @property
    def title(self) -> str:
        return _TITLES.get(self.column, self.key or "")

    @property
    def categories(self) -> list[str]:
        worded = any(isinstance(x, str) for x in self.values)
        return [written(x) for x in self.values] if worded else []

    @property
    def scale(self) -> str:
        positive = [] if self.categories else [x for x in self.values if x > 0]
        if len(positive) < 2 or max(positive) < _LOG_SPAN * min(positive):
            return "linear"
        return "log" if len(positive) == len(self.values) else "symlog"

    def place(self, row: Row) -> float | None:
        value = row.get(self.column)
        return self.values.index(value) if value is not None and self.categories else value


def grid_axes(rows: Sequence[Row]) -> list[Axis]:
    """The keys with several values: numbers before words, and then those with more values."""
    columns = dict.fromkeys(name for row in rows for name in row if name.startswith(OVER))
    axes = [
        Axis(name, tuple(dict.fromkeys(row[name] for row in rows if row.get(name) is not None)))
        for name in columns
    ]
    varied = [axis for axis in axes if len(axis.values) > 1]
    return sorted(varied, key=lambda axis: (bool(axis.categories), -len(axis.values)))


def axis_named(name: str, rows: Sequence[Row]) -> Axis:
    grid = grid_axes(rows)
    if name == "auto" and grid and len({row["snr_db"] for row in rows}) == 1:
        return grid[0]
    keys = {str(axis.key): axis for axis in grid}
    named = {"auto": Axis("snr_db"), "snr": Axis("snr_db"), "ebn0": Axis("ebn0_db")} | keys
    named |= {short_name(key, keys): axis for key, axis in keys.items()}
    axis = named[choice("figure.x", name, named)]
    if name == "ebn0" and (lacking := [x for x in rows if x.get("ebn0_db") is None]):
        problem = f"the table has no ebn0_db for {lacking[0]['label']}. Give its folder instead."
        raise SettingError("figure.x", name, problem)
    return axis
