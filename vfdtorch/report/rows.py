"""The results table by curve, and as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vfdtorch.core.files import write_whole
from vfdtorch.montecarlo.rows import COLUMNS as COLUMNS
from vfdtorch.montecarlo.rows import TABLE_FORMAT as TABLE_FORMAT
from vfdtorch.montecarlo.rows import Row as Row
from vfdtorch.montecarlo.rows import columns_of as columns_of
from vfdtorch.montecarlo.rows import derived as derived
from vfdtorch.montecarlo.rows import rows_of as rows_of
from vfdtorch.montecarlo.rows import seed_list as seed_list

FORMULA_STARTS = ("=", "+", "-", "@", "'")


def by_label(rows: Iterable[Row]) -> dict[str, list[Row]]:
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(row["label"], []).append(row)
    return {label: sorted(points, key=lambda r: r["snr_db"]) for label, points in curves.items()}


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    write_whole(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str) and value.startswith(FORMULA_STARTS):
        return "'" + value  # Spreadsheets then keep it as text. Reading removes the mark.
    return value
