"""Lines with their intervals, on one panel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vfdtorch.montecarlo.rows import Row, is_flagged
from vfdtorch.report.axes import Axis
from vfdtorch.report.figure_settings import typeset
from vfdtorch.report.series import Series
from vfdtorch.report.styles import style

TITLES = {
    "ber": "Bit error rate",
    "fer": "Frame error rate",
    "goodput": "Goodput (bits per sample)",
}
_MOST_MARKERS = 200


class Points(NamedTuple):
    """What is not known is NaN. A `level` line does not depend on the axis, and spans it."""

    x: np.ndarray
    y: np.ndarray
    low: np.ndarray
    high: np.ndarray
    doubtful: np.ndarray
    level: bool = False


def points_of(line: Series, axis: Axis, rate: str) -> Points | None:
    """None if the line has no such rate."""
    if line.overlay is not None:
        x, y = np.array(line.overlay, float).reshape(-1, 2).T
        unknown = np.full_like(y, np.nan)
        return Points(x, y, unknown, unknown, y < 0) if line.overlay.rate == rate else None
    rows = [row for row in line.rows if row.get(rate) is not None]
    if not rows:
        return None
    places = [axis.place(row) for row in rows]
    if level := places[0] is None:
        ends = range(len(axis.values)) if axis.categories else axis.values
        rows, places = rows[:1] * 2, [min(ends), max(ends)]

    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in rows], float)

    if rate == "goodput":
        low, high = (
            column("spectral_efficiency") * (1 - column(x)) for x in ("fer_high", "fer_low")
        )
    else:
        low, high = column(f"{rate}_low"), column(f"{rate}_high")
    doubtful = np.array([rate != "goodput" and is_flagged(row, rate) for row in rows], bool)
    return Points(np.array(places, float), column(rate), low, high, doubtful, level)


def draw(panel: Axes, line: Series, points: Points, position: int, logarithmic: bool) -> Line2D:
    x, y, low, high, doubtful, _ = points
    if line.overlay is not None:
        look = style(position, linestyle=":", marker="x", markevery=len(x) // _MOST_MARKERS + 1)
        return panel.plot(x, y, **look)[0]
    seen, look = (y > 0) | (not logarithmic), style(position)
    (drawn,) = panel.plot(x, np.where(seen, y, np.nan), **look)
    colour = drawn.get_color()
    panel.fill_between(x, low, high, where=list(seen), color=colour, alpha=0.16, linewidth=0)
    beside = np.pad(seen, 1)
    if (alone := seen & ~beside[:-2] & ~beside[2:]).any():  # A band needs two points.
        panel.vlines(x[alone], low[alone], high[alone], color=colour, linewidth=1)
    hollow: dict[str, Any] = look | {"linestyle": "none", "markerfacecolor": "white"}
    panel.plot(x[seen & doubtful], y[seen & doubtful], **hollow)
    hollow.update(marker="v", markersize=1.4 * drawn.get_markersize())
    panel.plot(x[~seen], high[~seen], **hollow)
    return drawn


def marks(rows: Sequence[Row], rate: str) -> list[tuple[Line2D, str]]:
    """Legend entries for the hollow markers that these rows have."""
    rows = [row for row in rows if rate != "goodput" and row[rate] is not None]
    kinds = {
        ("o", "few failed runs"): any(row[rate] and is_flagged(row, rate) for row in rows),
        ("v", "no errors: upper bound"): any(not row[rate] for row in rows),
    }
    look: dict[str, Any] = {"color": "grey", "linestyle": "none", "markerfacecolor": "white"}
    return [
        (Line2D([], [], marker=marker, **look), meaning)
        for (marker, meaning), present in kinds.items()
        if present
    ]


def set_axis(panel: Axes, axis: Axis) -> None:
    if names := [typeset(x) for x in axis.categories]:
        panel.set_xticks(range(len(names)), names, parse_math=False)
    elif axis.scale == "symlog":  # Logarithmic, but with a place for zero.
        panel.set_xscale("symlog", linthresh=min(x for x in axis.values if x > 0))
    elif axis.scale == "log":
        panel.set_xscale("log")
    elif axis.key is None:
        panel.locator_params("x", steps=[1, 2, 5, 10])  # No ticks at 2.5 dB.
    elif len(axis.values) <= 12 and all(x == int(x) for x in axis.values):
        panel.set_xticks(sorted(axis.values))


def rate_limits(drawn: Sequence[Points]) -> tuple[float, float] | None:
    """Around the points and their intervals. That of a doubtful point may reach outside."""
    points = [np.where(x.y > 0, x.y, x.high) for x in drawn]
    ends = [end[~x.doubtful] for x in drawn for end in (x.low, x.high)]
    values = np.concatenate([[], *points, *ends])
    values = values[values > 0]
    if not len(values):
        return None
    room = float(np.clip((values.max() / values.min()) ** 0.08, 1.2, 3))
    return values.min() / room, min(values.max() * min(room, 2), 1.1)
