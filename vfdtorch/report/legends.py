"""Legends that cover no data."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox, ScaledTranslation

from vfdtorch.report.figure_settings import typeset

Entries = Sequence[tuple[Any, str]]
_PLACES: tuple[Any, ...] = (
    *("lower left", "upper right", "lower right", "upper left"),
    *("center left", "center right", "lower center", "upper center"),
)
_MARGIN_POINTS = 3
_SAMPLES = 20_000  # Along all the segments of one line.


def legend(panel: Axes, entries: Entries, **options: Any) -> Legend:
    """Labels stay as typed: none is hidden for a leading _, and dollars need `math=True`."""
    math = options.pop("math", False)
    handles = [handle for handle, _ in entries]
    options.setdefault("handlelength", 3.0)  # Long enough to show the dashes.
    options.setdefault("alignment", "left")
    drawn = panel.legend(handles, ["x"] * len(entries), **options)
    drawn.set_in_layout("bbox_to_anchor" in options)
    for text, (_, label) in zip(drawn.get_texts(), entries, strict=True):
        text.set(text=typeset(label), parse_math=math)
    drawn.get_title().set(text=typeset(options.get("title") or ""), parse_math=math)
    return drawn


def legend_inside(panel: Axes, entries: Entries, math: bool = False, **options: Any) -> bool:
    """Puts it in the first free place of a panel that is laid out, if there is one."""
    ink, frame = data_on_screen(panel), panel.get_window_extent()
    drawn = legend(panel, entries, math=math, **options)
    for place in _PLACES:
        drawn.set_loc(place)
        box = drawn.get_window_extent()
        fits = box.width < frame.width * 0.97 and box.height < frame.height * 0.97
        if fits and not box.padded(_MARGIN_POINTS * panel.figure.dpi / 72).count_contains(ink):
            return True
    drawn.remove()
    return False


def legend_below(
    panels: Sequence[Axes], entries: Entries, math: bool = False, **options: Any
) -> Legend:
    """Under a row of panels, in as many columns as fit."""
    panel, dpi = panels[0], panels[0].figure.dpi
    frame, row = panel.get_window_extent(), Bbox.union([x.get_window_extent() for x in panels])
    labelled = panel.xaxis.get_tightbbox()
    drop = (frame.y0 - labelled.y0) / dpi if labelled else 0.0
    lowered = panel.transAxes + ScaledTranslation(0, -drop, panel.figure.dpi_scale_trans)
    middle = row.width / 2 / frame.width
    options |= {"loc": "upper center", "bbox_to_anchor": (middle, 0), "bbox_transform": lowered}
    for columns in range(min(len(entries), 5), 0, -1):
        drawn = legend(panel, entries, math=math, ncols=columns, frameon=False, **options)
        if (excess := drawn.get_window_extent().width / row.width) <= 1:
            return drawn
    if not math and not matplotlib.rcParams["text.usetex"]:  # A break could split a command.
        longest = max(len(label) for _, label in entries)
        for text in drawn.get_texts():
            text.set_text(textwrap.fill(text.get_text(), max(int(0.85 * longest / excess), 8)))
    return drawn


def data_on_screen(panel: Axes) -> np.ndarray:
    """Points in pixels, [n, 2], along the panel's lines and the edges of its bands."""
    paths = [x.get_transform().transform(x.get_xydata()) for x in panel.lines]
    for band in panel.collections:
        if len(offsets := np.asarray(band.get_offsets())) > 1:  # A scatter plot.
            paths += list(band.get_offset_transform().transform(offsets)[:, None])
        else:
            paths += [band.get_transform().transform(x.vertices) for x in band.get_paths()]
    points = [np.empty((0, 2)), *paths]
    for path in (x for x in paths if 1 < len(x) < _SAMPLES):
        shares = np.linspace(0, 1, min(_SAMPLES // len(path), 60))[:, None, None]
        points.append((path[:-1] + shares * np.diff(path, axis=0)).reshape(-1, 2))
    found = np.concatenate(points)
    return found[np.isfinite(found).all(1)]
