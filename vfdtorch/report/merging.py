"""Merge rows of tables, for which the single runs are no longer known."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from vfdtorch.core.checks import InputError
from vfdtorch.core.options import option_in_column
from vfdtorch.montecarlo.naming import value_text
from vfdtorch.montecarlo.records import Tally
from vfdtorch.montecarlo.rows import OWN_COUNT, Row, columns_of, derived, seed_list

_TELLING = ("scheme", "destination", "inter_relay", "epsilon", "interference", "passes", "weighted")


def merge_rows(rows: Iterable[Row]) -> list[Row]:
    """Add the rows of a task and an SNR whose seeds differ. Of the others the longest stays."""
    curves: dict[Any, dict[float, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        curves[row["task"] or tuple(row[x] for x in ("label", *_TELLING))][row["snr_db"]].append(
            row
        )
    named = [(first, points) for points in curves.values() for first in _namings(points)]
    firsts = [first for first, _ in named]
    return [
        _merged(points[snr]) | {"label": _distinct_label(first, firsts)}
        for first, points in named
        for snr in sorted(points)
    ]


def _namings(points: dict[float, list[Row]]) -> list[Row]:
    """A row for each label under which one evaluation listed this task."""
    rows = next(iter(points.values()))
    twins = [x for x in rows if (x["seeds"], x["runs"]) == (rows[0]["seeds"], rows[0]["runs"])]
    return list({row["label"]: row for row in twins}.values())


def _distinct_label(row: Row, firsts: list[Row]) -> str:
    namesakes = [_as_typed(other) for other in firsts if other["label"] == row["label"]]
    own = _as_typed(row)
    keys = [key for key in own if key != "task" and len({other[key] for other in namesakes}) > 1]
    if len({tuple(other[key] for key in keys) for other in namesakes}) < len(namesakes):
        keys.append("task")
    parts = ", ".join(f"{key}={own[key]}" for key in keys)
    return f"{row['label']} ({parts})" if parts else row["label"]


def _as_typed(row: Row) -> dict[str, str]:
    """The cells that tell curves apart, as keys and values of the command line."""
    cells = {key: row[key] for key in (*_TELLING, "task")}
    cells["importance_sampling"] = bool(cells.pop("weighted"))
    return {
        key: option_in_column(x) if isinstance(x, str) else value_text(key, x)
        for key, x in cells.items()
    }


def _merged(rows: list[Row]) -> Row:
    longest, *others = sorted(rows, key=lambda row: -(row["runs"] or 0))
    kept, seeds = [longest], _seeds(longest)
    for row in others:
        own, where = _seeds(row), f"{row['label']} at {row['snr_db']:g} dB"
        if not (own and seeds and row["task"]):
            if row["ber"] != longest["ber"]:
                raise InputError(
                    f"{where} has two results. Without the columns task and seeds it is unknown "
                    "whether they share draws. Give them different labels, or pass the folders."
                )
        elif own.isdisjoint(seeds):
            kept.append(row)
            seeds |= own
        elif not own <= seeds:
            warnings.warn(
                f"{where}: a row shares some seeds with a longer one, and is left out. "
                "The folders can be merged exactly.",
                stacklevel=1,
            )
    if len(kept) == 1:
        return longest
    try:
        sizes = (longest["frames"] // longest["runs"], longest["bits"] // longest["frames"])
        total = sum(map(_tally, kept), Tally())
        row = longest | derived(total, *sizes, longest["weighted"]) | _means(kept)
        if (efficiency := row.get("spectral_efficiency")) is not None:
            row["goodput"] = efficiency * (1 - row["fer"])
        return row | {"seeds": seed_list(seeds)}
    except (TypeError, ZeroDivisionError):
        raise InputError(f"{where}: the tables lack columns that adding them needs") from None


def _means(rows: list[Row]) -> Row:
    """Of the columns that are means over the runs, from the rows that have them."""
    found = {}
    for name in ("relay_power", *(x for x in columns_of(rows) if x.startswith(OWN_COUNT))):
        if known := [row for row in rows if row.get(name) is not None]:
            found[name] = sum(x[name] * x["runs"] for x in known) / sum(x["runs"] for x in known)
    return found


def _seeds(row: Row) -> set[int]:
    return {int(seed[1:]) for seed in (row["seeds"] or "").split()}


def _tally(row: Row) -> Tally:
    """The sums behind a row. In a weighted one, the sums of the weights are estimated."""
    runs = row["runs"]

    def sums(rate: str, size: str) -> tuple[float, float]:
        total, variance = row[rate] * row[size], (row[f"{rate}_se"] * row[size]) ** 2
        return total, variance * (runs - 1) / runs + total * total / runs

    (total, squares), sent = sums("ber", "bits"), row["forwarded"] * runs
    shift = total * total / runs
    miss, alarm = (row[name] for name in ("silence_miss", "silence_false_alarm"))
    unknown = math.nan if miss is None and alarm is None else 0.0
    frame_sum, frame_squares = sums("fer", "frames")
    return Tally(
        **{name: row[name] for name in ("runs", "failed_runs", "bit_errors", "frame_errors")},
        bit_sum=total,
        bit_squares=squares,
        frame_sum=frame_sum,
        frame_squares=frame_squares,
        plain_squares=(row["variance_gain"] or 1) * (squares - shift) + shift,
        failed_weight=row["failed_runs"] * total / max(row["bit_errors"], 1),
        largest=(row["largest_share"] or 0) * total,
        weight=runs,
        forwarded=sent,
        wrong_forwarded=math.nan
        if row["wrong_forwarded"] is None
        else row["wrong_forwarded"] * runs,
        missed=(miss or unknown) * (runs - sent),
        false_alarms=(alarm or unknown) * sent,
    )
