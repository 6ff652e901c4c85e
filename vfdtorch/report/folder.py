"""Write a set of results into a folder: the table, the figures and TensorBoard events."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from vfdtorch.core.files import writing
from vfdtorch.report.comparison import RATIO_COLUMNS, SUMMARY_COLUMNS, Comparison
from vfdtorch.report.overlay_types import RATES, Overlay, Overlays, curves_in
from vfdtorch.report.plots import cards, goodput_figure, pixels, rate_figure, save_figure
from vfdtorch.report.rows import TABLE_FORMAT, Row, by_label, columns_of, write_csv

OVERLAY_COLUMNS = ("format", "label", "snr_db", "ber", "fer", "ebn0_db", "axis")
_EVENTS = ".vfdtorch-results"


def write_report(
    folder: Path,
    rows: Sequence[Row],
    comparison: Comparison | None,
    overlays: Overlays | None = None,
) -> None:
    write_csv(folder / "results.csv", rows, columns_of(rows))
    if comparison is None:
        for stale in ("paired.csv", "summary.csv"):
            (folder / stale).unlink(missing_ok=True)
    else:
        write_csv(folder / "paired.csv", comparison.ratios, RATIO_COLUMNS)
        write_csv(folder / "summary.csv", comparison.summary, SUMMARY_COLUMNS)
    curves = curves_in(overlays)
    if curves:
        write_csv(folder / "overlays.csv", _overlay_rows(curves), OVERLAY_COLUMNS)
    figures: dict[str, Figure] = {}
    for rate in RATES:
        outside = {curve.key: curve for curve in curves if curve.rate == rate}
        if outside or any(row[rate] is not None for row in rows):
            save_figure(rate_figure(rows, rate, outside), folder / rate)
            figures |= cards(rate, rows, rate, outside)
    if any(row["goodput"] is not None for row in rows):
        figures["goodput"] = goodput_figure(rows)
        save_figure(figures["goodput"], folder / "goodput")
    with writing(folder / "tensorboard"):
        _write_events(folder / "tensorboard", rows, figures)


def _overlay_rows(curves: Sequence[Overlay]) -> Iterator[Row]:
    for curve in curves:
        shared = {"format": TABLE_FORMAT, "label": curve.label, "axis": curve.axis}
        for (x, y), ebn0 in zip(curve, curve.ebn0_db, strict=True):
            yield shared | {"snr_db": x, curve.rate: y, "ebn0_db": ebn0}


def _write_events(folder: Path, rows: Sequence[Row], figures: Mapping[str, Figure]) -> None:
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
        for name, figure in figures.items():
            writer.add_image(name, pixels(figure), dataformats="HWC")
