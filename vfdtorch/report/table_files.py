"""The tables of a folder of results. Writing them loads no drawing library."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from vfdtorch.report.comparison import RATIO_COLUMNS, SUMMARY_COLUMNS, Comparison
from vfdtorch.report.overlay_types import Overlay, Overlays, curves_in
from vfdtorch.report.rows import TABLE_FORMAT, Row, columns_of, write_csv

OVERLAY_COLUMNS = ("format", "label", "snr_db", "ber", "fer", "ebn0_db", "axis")


def write_tables(
    folder: Path, rows: Sequence[Row], comparison: Comparison | None, overlays: Overlays | None
) -> None:
    write_csv(folder / "results.csv", rows, columns_of(rows))
    if comparison is None:
        for stale in ("paired.csv", "summary.csv"):
            (folder / stale).unlink(missing_ok=True)
    else:
        write_csv(folder / "paired.csv", comparison.ratios, RATIO_COLUMNS)
        write_csv(folder / "summary.csv", comparison.summary, SUMMARY_COLUMNS)
    if curves := curves_in(overlays):
        write_csv(folder / "overlays.csv", _overlay_rows(curves), OVERLAY_COLUMNS)


def warn_of_old_figures(folder: Path, *names: str) -> None:
    """New tables beside figures that were not redrawn may tell another story than these."""
    if any((folder / f"{name}.png").exists() for name in names):
        warnings.warn(
            f"figures=false: the figures in {folder} are older than its tables", stacklevel=1
        )


def _overlay_rows(curves: Sequence[Overlay]) -> Iterator[Row]:
    for curve in curves:
        shared = {"format": TABLE_FORMAT, "label": curve.label, "axis": curve.axis}
        for (x, y), ebn0 in zip(curve, curve.ebn0_db, strict=True):
            yield shared | {"snr_db": x, curve.rate: y, "ebn0_db": ebn0}
