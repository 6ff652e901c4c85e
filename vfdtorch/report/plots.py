"""Figures. They use no pyplot state, so they leave the caller's backend and style alone."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vfdtorch.core.checks import choice
from vfdtorch.core.files import write_whole, writing
from vfdtorch.montecarlo.records import Results
from vfdtorch.report.overlay_types import Overlay, Overlays, curves_in
from vfdtorch.report.rows import Row, by_label, rows_of

# Okabe and Ito's colours, which stay apart for colour-blind readers. Markers do so in grey.
COLOURS = ("#D55E00", "#000000", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = "osD^PXph*"
_RATES = {"ber": "Bit error rate", "fer": "Frame error rate"}
_MOST_MARKERS = 200


def new_figure(panels: int = 1, height: float = 4.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(5.6 if panels == 1 else 3.9 * panels, height), layout="constrained")
    axes = list(figure.subplots(1, panels, sharey=True, squeeze=False)[0])
    for panel in axes:
        panel.grid(True, which="major", linewidth=0.5, alpha=0.5)
        panel.grid(True, which="minor", linewidth=0.3, alpha=0.2)
    return figure, axes


def style(position: int, **changes: Any) -> dict[str, Any]:
    return {
        "color": COLOURS[position % len(COLOURS)],
        "marker": MARKERS[position % len(MARKERS)],
        "linestyle": ("-", "--", "-.")[position // len(COLOURS) % 3],
        "markersize": 4,
        "linewidth": 1.3,
    } | changes


def legend(panel: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """Labels stay as typed: no mathematics between dollars, and none hidden for a leading _."""
    handles = [handle for handle, _ in entries]
    drawn = panel.legend(handles, ["x"] * len(entries), fontsize=8, framealpha=0.85, **options)
    drawn.set_in_layout("bbox_to_anchor" in options)  # A long label must not crush its panel.
    for text, (_, label) in zip(drawn.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def _panels(curves: dict[str, list[Row]]) -> dict[float | None, list[str]]:
    """Several inter-relay variances get a panel each, if each has rivals."""
    groups: dict[float | None, list[str]] = {}
    for label, points in curves.items():
        groups.setdefault(points[0]["inter_relay"], []).append(label)
    if not 1 < len(groups) <= 4 or None in groups or min(map(len, groups.values())) < 2:
        return {None: list(curves)}
    return groups


def cards(
    tag: str, rows: Sequence[Row], rate: str, overlays: Overlays | None = None
) -> dict[str, Figure]:
    """A figure for each panel, by its TensorBoard tag."""
    curves = by_label(row for row in rows if row[rate] is not None)
    return {
        tag if variance is None else f"{tag}/inter_relay_{variance:g}": _figure(
            curves, {variance: labels}, rate, overlays
        )
        for variance, labels in _panels(curves).items()
    }


def rate_figure(rows: Sequence[Row], rate: str = "ber", overlays: Overlays | None = None) -> Figure:
    """Curves with 95% bands."""
    curves = by_label(row for row in rows if row[rate] is not None)
    return _figure(curves, _panels(curves), rate, overlays)


def _figure(
    curves: dict[str, list[Row]],
    groups: dict[float | None, list[str]],
    rate: str,
    overlays: Overlays | None,
) -> Figure:
    outside = curves_in(overlays, rate)
    figure, axes = new_figure(len(groups))
    for panel, (variance, labels) in zip(axes, groups.items(), strict=True):
        entries = [(_draw(panel, curves[x], rate, style(i)), x) for i, x in enumerate(labels)]
        if variance is not None:  # The title says it.
            entries = [(x, _without(name, f"inter_relay={float(variance)}")) for x, name in entries]
        weighted = [any(point["weighted"] for point in curves[x]) for x in labels]
        if any(weighted) and not all(weighted):
            entries = [
                (x, f"{name}, weighted" if marked else name)
                for (x, name), marked in zip(entries, weighted, strict=True)
            ]
        entries += [_draw_overlay(panel, x, i) for i, x in enumerate(outside, len(labels))]
        entries += _marks([point for label in labels for point in curves[label]], rate)
        title = "weighted: importance sampling" if any(weighted) else None
        legend(panel, entries, loc="lower left", title=title, title_fontsize=8, alignment="left")
        panel.set(xlabel="Mean source-destination SNR (dB)", yscale="log")
        if variance is not None:
            panel.set_title(f"Inter-relay variance {variance:g}", fontsize=10)
    axes[0].set_ylabel(_RATES[rate])
    values = [row[rate] or row[f"{rate}_high"] for points in curves.values() for row in points]
    values += [y for curve in outside for _, y in curve]
    if values := [y for y in values if y]:
        axes[0].set_ylim(min(values) / 4, min(max(values) * 2, 1.1))
    return figure


def goodput_figure(rows: Sequence[Row]) -> Figure:
    figure, (panel,) = new_figure()
    entries = []
    for i, (label, points) in enumerate(
        by_label(x for x in rows if x["goodput"] is not None).items()
    ):
        names = ("snr_db", "goodput", "spectral_efficiency", "fer_low", "fer_high")
        snr, goodput, most, low, high = (np.array([x[n] for x in points], float) for n in names)
        entries.append((panel.plot(snr, goodput, **style(i))[0], label))
        band = (most * (1 - high), most * (1 - low))
        panel.fill_between(snr, *band, color=style(i)["color"], alpha=0.16, linewidth=0)
    legend(panel, entries, loc="lower right")
    panel.set(xlabel="Mean source-destination SNR (dB)", ylabel="Goodput (bits per sample)")
    return figure


def _without(label: str, setting: str) -> str:
    for written, rest in ((f" ({setting})", ""), (f"({setting}, ", "("), (f", {setting})", ")")):
        label = label.replace(written, rest)
    return label.replace(f", {setting}, ", ", ")


def _draw(panel: Axes, points: Sequence[Row], rate: str, look: dict[str, Any]) -> Line2D:
    snr, value, low, high, reliable = (
        np.array([point[name] for point in points], dtype=float)
        for name in ("snr_db", rate, f"{rate}_low", f"{rate}_high", "reliable")
    )
    seen, colour = value > 0, look["color"]
    (line,) = panel.plot(snr, np.where(seen, value, np.nan), **look)
    panel.fill_between(snr, low, high, where=list(seen), color=colour, alpha=0.16, linewidth=0)
    if seen.sum() == 1:
        panel.vlines(snr[seen], low[seen], high[seen], color=colour, linewidth=1)
    doubtful = seen & (reliable == 0)
    hollow: dict[str, Any] = look | {"linestyle": "none", "markerfacecolor": "white"}
    panel.plot(snr[doubtful], value[doubtful], **hollow)
    hollow.update(marker="v", markersize=6)
    panel.plot(snr[~seen], high[~seen], **hollow)
    return line


def _draw_overlay(panel: Axes, curve: Overlay, position: int) -> tuple[Line2D, str]:
    look = style(position, linestyle=":", marker="x", markevery=len(curve) // _MOST_MARKERS + 1)
    (line,) = panel.plot(*np.array(curve).reshape(-1, 2).T, **look)
    return line, f"{curve.label} (over Eb/N0)" if curve.axis == "ebn0" else curve.label


def _marks(points: Sequence[Row], rate: str) -> list[tuple[Line2D, str]]:
    kinds = {
        ("o", "few failed runs"): any(p[rate] and p["reliable"] == 0 for p in points),
        ("v", "no errors: upper bound"): any(not p[rate] for p in points),
    }
    look: dict[str, Any] = {"color": "grey", "linestyle": "none", "markerfacecolor": "white"}
    return [
        (Line2D([], [], marker=marker, markersize=4, **look), meaning)
        for (marker, meaning), present in kinds.items()
        if present
    ]


def save_figure(figure: Figure, path: Path) -> None:
    """To `path`, or as both PNG and PDF if it does not end in an image format."""
    path = path.expanduser()
    if path.suffix[1:].lower() in figure.canvas.get_supported_filetypes():
        targets = [path]
    else:
        targets = [Path(f"{path}.png"), Path(f"{path}.pdf")]
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    for target in targets:
        data = io.BytesIO()
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # Journals refuse Type 3 fonts.
            figure.savefig(data, format=target.suffix[1:], dpi=170)
        write_whole(target, data.getvalue())


def pixels(figure: Figure) -> np.ndarray:
    """[height, width, 3], for TensorBoard."""
    figure.set_dpi(130)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def plot(results: Results, path: str | Path | None = None, rate: str = "ber") -> Figure:
    """The "ber" or "fer" curves as a matplotlib figure, saved to `path` if that is given."""
    figure = rate_figure(rows_of(results), choice("rate", rate, _RATES))
    if path is not None:
        save_figure(figure, Path(path))
    return figure
