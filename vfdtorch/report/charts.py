"""Line charts that are not error rates, each stored with its data."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from vfdtorch.report.figure_settings import FigureSettings, typeset
from vfdtorch.report.rows import TABLE_FORMAT, write_csv


class Line(NamedTuple):
    label: str
    x: Sequence[float]
    y: Sequence[float]
    marked: bool = False


class Chart(NamedTuple):
    x_label: str
    y_label: str
    panels: dict[str, list[Line]]


def write_chart(chart: Chart, path: Path, figures: bool = True) -> None:
    """Write `path` as CSV, and with `figures` as PNG and PDF."""
    path = path.expanduser()
    if path.suffix.lower() in (".csv", ".png", ".pdf"):
        path = path.with_suffix("")
    if figures:
        _draw(chart, path)
    rows = [
        {"format": TABLE_FORMAT, "panel": title, "label": line.label, "x": x, "y": y}
        for title, lines in chart.panels.items()
        for line in lines
        for x, y in zip(line.x, line.y, strict=True)
    ]
    write_csv(Path(f"{path}.csv"), rows, ("format", "panel", "label", "x", "y"))


def _draw(chart: Chart, path: Path) -> None:
    from vfdtorch.report.plots import legend, new_figure, save_figure, style

    with FigureSettings().applied():
        figure, axes = new_figure(len(chart.panels), height=4.8)
        for panel, (title, lines) in zip(axes, chart.panels.items(), strict=True):
            entries = []
            for i, line in enumerate(lines):
                look = style(i) if line.marked else style(i, marker="")
                entries.append((panel.plot(line.x, line.y, **look)[0], line.label))
            legend(panel, entries, loc="upper center", bbox_to_anchor=(0.5, -0.16), frameon=False)
            panel.set_title(typeset(title))
            panel.set_xlabel(typeset(chart.x_label))
        axes[0].set_ylabel(typeset(chart.y_label))
    for suffix in (".png", ".pdf"):
        save_figure(figure, Path(f"{path}{suffix}"))
