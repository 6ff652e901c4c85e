"""Write a set of results into a folder: the table, the figures and TensorBoard events."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from vfdtorch.core.files import writing
from vfdtorch.report.axes import grid_axes
from vfdtorch.report.canvas import keep_layout
from vfdtorch.report.comparison import Comparison
from vfdtorch.report.drawing import TITLES, points_of
from vfdtorch.report.figure_settings import FigureSettings
from vfdtorch.report.overlay_types import RATES, Overlays
from vfdtorch.report.pgfplots import write_pgfplots
from vfdtorch.report.plots import cards_of, figure_of, pixels, save_figure
from vfdtorch.report.rows import Row, by_label
from vfdtorch.report.series import Layout
from vfdtorch.report.table_files import write_tables

_MOST_CARDS = 4
_EVENTS = ".vfdtorch-results"
Card = Figure | Path  # For TensorBoard: a figure to render, or a PNG that is written already.


def write_report(
    folder: Path,
    rows: Sequence[Row],
    comparison: Comparison | None,
    overlays: Overlays | None = None,
    figure: FigureSettings | None = None,
) -> None:
    write_tables(folder, rows, comparison, overlays)
    layout = Layout(rows, overlays, figure)
    cards = _write_figures(folder, layout, {rate: rate for rate in TITLES})
    for axis in grid_axes(rows)[:1] if layout.axis.key is None else ():
        # What the user set of the axes is meant for the main figure.
        settings = replace(layout.settings, labels=layout.renames(), xlabel=None, xlim=None)
        settings.pick = [x.partition(" (")[0] for x in settings.pick if x not in layout.outside]
        ending = f"_over_{str(axis.key).rpartition('.')[2]}"
        names = {rate + ending: rate for rate in RATES}
        cards |= _write_figures(folder, Layout(rows, None, settings, axis), names)
    with writing(folder / "tensorboard"):
        _write_events(folder / "tensorboard", rows, cards)


def _write_figures(folder: Path, layout: Layout, rates: dict[str, str]) -> dict[str, Card]:
    """`rates` has each file's name and what it shows. Returns TensorBoard's cards."""
    cards: dict[str, Card] = {}
    lines = [line for panel in layout.panels for line in panel.series]
    for name, rate in rates.items():
        if any(points_of(line, layout.axis, rate) is not None for line in lines):
            figure = figure_of(layout, rate)
            keep_layout(figure)
            with layout.settings.applied():
                save_figure(figure, folder / name)
            write_pgfplots(folder / "pgfplots", name, layout, rate)
            several = 1 < len(layout.panels) <= _MOST_CARDS
            cards |= cards_of(layout, name, rate) if several else {name: folder / f"{name}.png"}
    return cards


def _write_events(folder: Path, rows: Sequence[Row], cards: Mapping[str, Card]) -> None:
    """Each curve is a TensorBoard run, so that they share a chart. The step is the SNR."""
    from torch.utils.tensorboard import SummaryWriter

    for stale in folder.glob(f"**/events.out.tfevents.*{_EVENTS}"):
        stale.unlink()
    whole = all(float(row["snr_db"]).is_integer() for row in rows)
    scale, group = (1, "by_snr_db") if whole else (100, "by_snr_in_hundredths_of_db")
    for position, (label, points) in enumerate(by_label(rows).items()):
        name = "".join(c if c.isalnum() or c in "=_- " else "_" for c in label)[:80]
        with SummaryWriter(folder / f"{position} {name}", filename_suffix=_EVENTS) as writer:
            for row in points:
                values = {f"log10_{x}": math.log10(row[x]) for x in ("ber", "fer") if row[x]}
                values |= {
                    x: row[x] for x in ("forwarded", "wrong_forwarded") if row[x] is not None
                }
                for tag, value in values.items():
                    writer.add_scalar(f"{group}/{tag}", value, round(row["snr_db"] * scale))
    with SummaryWriter(folder, filename_suffix=_EVENTS) as writer:
        for name, card in cards.items():
            if isinstance(card, Path):
                _add_png(writer, name, card.read_bytes())
            else:
                writer.add_image(name, pixels(card), dataformats="HWC")


def _add_png(writer: Any, tag: str, png: bytes) -> None:
    from tensorboard.compat.proto.summary_pb2 import Summary

    width, height = struct.unpack_from(">II", png, 16)
    image = Summary.Image(height=height, width=width, colorspace=4, encoded_image_string=png)
    writer.file_writer.add_summary(Summary(value=[Summary.Value(tag=tag, image=image)]))
