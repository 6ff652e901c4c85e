"""Figures of error rates and goodput."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vfdtorch.core.checks import SettingError, choice
from vfdtorch.montecarlo.records import Results
from vfdtorch.report.canvas import new_figure as new_figure
from vfdtorch.report.canvas import pixels as pixels
from vfdtorch.report.canvas import save_figure as save_figure
from vfdtorch.report.drawing import TITLES, Points, draw, marks, points_of, rate_limits, set_axis
from vfdtorch.report.figure_settings import CARD_INCHES, FigureSettings, typeset
from vfdtorch.report.legends import legend as legend
from vfdtorch.report.legends import legend_below, legend_inside
from vfdtorch.report.overlay_types import Overlays, curves_in
from vfdtorch.report.rows import Row, rows_of
from vfdtorch.report.series import Layout, Panel
from vfdtorch.report.styles import COLOURS as COLOURS
from vfdtorch.report.styles import MARKERS as MARKERS
from vfdtorch.report.styles import free_position
from vfdtorch.report.styles import style as style

# The styles that each of the user's figures has given out, by label.
_GIVEN: WeakKeyDictionary[Any, dict[str, int]] = WeakKeyDictionary()


class _Drawn(NamedTuple):
    entries: list[tuple[Any, str]]
    title: str | None
    points: list[Points]


def rate_figure(rows: Sequence[Row], rate: str = "ber", overlays: Overlays | None = None) -> Figure:
    """Curves with 95% bands."""
    return figure_of(_layout(rows, rate, overlays), rate)


def cards(
    tag: str, rows: Sequence[Row], rate: str, overlays: Overlays | None = None
) -> dict[str, Figure]:
    """A figure for each panel, by its TensorBoard tag."""
    return cards_of(_layout(rows, rate, overlays, CARD_INCHES), tag, rate)


def _layout(
    rows: Sequence[Row], rate: str, overlays: Overlays | None, width: float | None = None
) -> Layout:
    outside = {curve.key: curve for curve in curves_in(overlays, rate)}
    return Layout(rows, outside, FigureSettings(width=width))


def cards_of(layout: Layout, tag: str, rate: str) -> dict[str, Figure]:
    return {f"{tag}/{x.tag}".rstrip("/"): figure_of(layout, rate, [x]) for x in layout.panels}


def figure_of(layout: Layout, rate: str, panels: Sequence[Panel] | None = None) -> Figure:
    settings, panels = layout.settings, panels or layout.panels
    assert not isinstance(settings.width, str)
    with settings.applied():
        figure, axes = new_figure(len(panels), settings.height, settings.width)
        drawn = [_draw_panel(*pair, layout, rate) for pair in zip(axes, panels, strict=True)]
        _set_limits(axes, drawn, settings, rate)
        lowest = [ax for ax in axes if ax.get_subplotspec().is_last_row()]  # type: ignore[union-attr]
        for ax in axes:
            if len(lowest) == 1 and ax is not axes[-1]:
                ax.set_xlabel("")
            if not ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                ax.set_ylabel("")
        _lay_out(figure)
        _add_legend(figure, axes, lowest, drawn, settings)
    return figure


def _lay_out(figure: Figure) -> None:
    if engine := figure.get_layout_engine():
        engine.execute(figure)


def _add_legend(
    figure: Figure,
    axes: list[Axes],
    lowest: list[Axes],
    drawn: list[_Drawn],
    settings: FigureSettings,
) -> None:
    """One for all panels, since a name has one style."""
    by_label = {label: handle for x in drawn for handle, label in x.entries}
    entries = [(handle, label) for label, handle in by_label.items()]
    if len(drawn) == 1:
        entries = drawn[0].entries
    options: dict[str, Any] = {"title": max(x.title or "" for x in drawn) or None}
    if not entries or any(legend_inside(ax, entries, settings.math, **options) for ax in axes):
        return
    below = legend_below(lowest, entries, settings.math, **options)
    if settings.height is None:
        figure.set_figheight(figure.get_figheight() + below.get_window_extent().height / figure.dpi)
    if len(lowest) > 1:  # It is wider than its own panel, and must not narrow that.
        below.set_in_layout(False)
        share = (below.get_window_extent().height / figure.dpi + 0.1) / figure.get_figheight()
        figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
    _lay_out(figure)


def _draw_panel(
    ax: Axes, panel: Panel, layout: Layout, rate: str, given: dict[str, int] | None = None
) -> _Drawn:
    """`given` has the styles that the figure holds already, and takes the new ones."""
    found = [(line, points_of(line, layout.axis, rate)) for line in panel.series]
    lines = [(line, points) for line, points in found if points is not None]
    weighted = [any(row["weighted"] for row in line.rows) for line, _ in lines if line.rows]
    entries = []
    for line, points in lines:
        position, label = line.position, layout.shown(line.name)
        if given is not None:
            clash = position in given.values()
            position = given.setdefault(label, free_position(given.values()) if clash else position)
        if not all(weighted) and any(row["weighted"] for row in line.rows):
            label += ", weighted"
        handle = draw(ax, line, points, position, logarithmic=rate != "goodput")
        handle.set_label(label)
        entries.append((handle, label))
    entries += marks([row for line, _ in lines for row in line.rows], rate)
    set_axis(ax, layout.axis)
    ax.set_xlabel(typeset(layout.x_title), parse_math=layout.settings.math)
    ax.set(ylabel=TITLES[rate], yscale="linear" if rate == "goodput" else "log")
    if panel.title:
        ax.set_title(panel.title)
    notes = [layout.shown(panel.note), "weighted: importance sampling" if any(weighted) else ""]
    return _Drawn(entries, ", ".join(filter(None, notes)) or None, [x for _, x in lines])


def _set_limits(axes: list[Axes], drawn: list[_Drawn], settings: FigureSettings, rate: str) -> None:
    limits = settings.ylim or rate_limits([x for panel in drawn for x in panel.points])
    for ax in axes:
        if limits and rate != "goodput":
            ax.set_ylim(*limits)
        if settings.xlim:
            ax.set_xlim(*settings.xlim)


def _draw_on(ax: Axes, layout: Layout, rate: str) -> None:
    """Beside what the user's axes hold already."""
    settings, had_data = layout.settings, ax.has_data()
    earlier = list(zip(*ax.get_legend_handles_labels(), strict=True))
    with settings.applied():
        drawn = _draw_panel(ax, layout.panels[0], layout, rate, _GIVEN.setdefault(ax.figure, {}))
        if had_data or len(ax.get_shared_y_axes().get_siblings(ax)) > 1:
            drawn = drawn._replace(points=[])  # Matplotlib's own limits then hold all the data.
        _set_limits([ax], [drawn], settings, rate)
        ax.autoscale_view()
        if isinstance(ax.figure, Figure):
            _lay_out(ax.figure)
        entries = earlier + drawn.entries
        if entries and not legend_inside(ax, entries, settings.math, title=drawn.title):
            legend_below([ax], entries, settings.math, title=drawn.title)


def plot(
    results: Results,
    path: str | Path | None = None,
    rate: str = "ber",
    *,
    ax: Axes | None = None,
    x: str = "auto",
    pick: Sequence[str] = (),
    labels: Sequence[str] | Mapping[str, str] | None = None,
    xlabel: str | None = None,
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = None,
    width: float | str | None = None,
    height: float | None = None,
    math: bool = False,
    overlays: Overlays | None = None,
) -> Figure:
    """Draw the curves with their 95% confidence bands, and return the matplotlib figure.

    Your `rcParams` and style sheets apply wherever they differ from matplotlib's defaults.

    Args:
        results: The curves, from `simulate` or `load_results`.
        path: The file to save the figure in. A path without an image suffix gets a PNG and a PDF.
        rate: The quantity on the vertical axis: "ber", "fer" or "goodput".
        ax: Existing axes to draw on. A label keeps its line style in all axes of their figure.
        x: The horizontal axis: "snr", "ebn0" or a key of `sweep.over`. "auto" is the SNR, unless
            a grid has only one SNR.
        pick: The labels or schemes to draw, in the legend's order. By default all are drawn.
        labels: New labels, as a list in the legend's order or as a mapping from the old labels.
        xlabel: A title that replaces that of the horizontal axis.
        xlim: The lower and the upper limit of the horizontal axis.
        ylim: The lower and the upper limit of the vertical axis.
        width: The figure's width in inches, or "column" or "page". It also sets fonts for print.
        height: The figure's height in inches.
        math: Whether text between dollar signs is typeset as maths.
        overlays: Further curves, from `outage_curves` or as a mapping from labels to lists of
            (SNR in dB, error rate).

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from vfdtorch import Link, Sweep, simulate
        >>> results = simulate({"paper": Link(frames=2)}, Sweep("0:6:12", max_runs=32))
        >>> left, right = Figure(figsize=(8, 3)).subplots(1, 2)
        >>> figure = plot(results, rate="fer", ax=right, labels=["$P_f$"], math=True)
        >>> right.get_ylabel()
        'Frame error rate'
    """
    choice("rate", rate, TITLES)
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    if ax is not None and (width or height):
        raise SettingError("width" if width else "height", width or height, "cannot go with ax.")
    given: dict[str, Any] = {"pick": pick, "labels": labels, "xlim": xlim, "ylim": ylim}
    settings = FigureSettings(x, xlabel=xlabel, width=width, height=height, math=math, **given)
    settings.follow(results.former_labels())
    layout = Layout(
        rows_of(results),
        {x.key: x for x in curves_in(overlays, rate)},
        settings,
        one_panel=ax is not None,
    )
    layout.check()
    if ax is None:
        figure = figure_of(layout, rate)
    else:
        _draw_on(ax, layout, rate)
        figure = ax.figure.figure  # The axes may lie in a subfigure.
    if path is not None:
        with settings.applied():
            save_figure(figure, Path(path))
    return figure
