"""The results table: a row for each curve and SNR."""

import math
from collections.abc import Iterable
from typing import Any, Protocol

from vfdtorch.core.columns import shown
from vfdtorch.montecarlo.intervals import bit_error_rate, frame_error_rate
from vfdtorch.montecarlo.tallies import MAX_RELATIVE_ERROR, MAX_WEIGHT, Block, Curve, Tally

TABLE_FORMAT = 1
Row = dict[str, Any]

COLUMNS: dict[str, type] = {
    "format": int,
    **dict.fromkeys(("label", "scheme", "destination"), str),
    **dict.fromkeys(("inter_relay", "snr_db"), float),
    **dict.fromkeys(("runs", "failed_runs", "bits", "bit_errors"), int),
    **dict.fromkeys(("ber", "ber_low", "ber_high", "ber_se"), float),
    **dict.fromkeys(("frames", "frame_errors"), int),
    **dict.fromkeys(("fer", "fer_low", "fer_high", "fer_se"), float),
    **dict.fromkeys(("forwarded", "wrong_forwarded", "silence_miss", "silence_false_alarm"), float),
    **dict.fromkeys(("weighted", "reliable"), int),
    **dict.fromkeys(("effective_failed_runs", "largest_share", "variance_gain"), float),
    "epsilon": float,
    "interference": str,
    "passes": int,
    **dict.fromkeys(("seeds", "task"), str),
    **dict.fromkeys(("spectral_efficiency", "goodput", "relay_power", "ebn0_db"), float),
}
OWN_COUNT = "count_"  # The start of a column that a user's part has added.
OVER = "over_"  # The start of a column that holds a key of the grid.


class Counted(Protocol):
    """What the table reads of `Results`."""

    @property
    def curves(self) -> list[Curve]: ...
    def snrs(self, task: str) -> list[float]: ...
    def blocks(self, task: str, snr_db: float) -> dict[tuple[int, int], Block]: ...
    def tally(self, task: str, snr_db: float) -> Tally: ...
    def means(self, task: str, snr_db: float) -> dict[str, float]: ...


def rows_of(results: Counted) -> list[Row]:
    """Return the results as one dictionary for each curve and SNR, as in `results.csv`.

    The keys include `label`, `snr_db`, `runs`, `ber` and `fer`. The ends of the BER's 95%
    confidence interval are `ber_low` and `ber_high`. A value that does not apply is None.

    Args:
        results: The counts from `simulate` or `load_results`.

    Examples:
        >>> from vfdtorch import Link, Sweep, simulate
        >>> (row,) = rows_of(simulate(Link(frames=2), Sweep([6], max_runs=16)))
        >>> row["ber_low"] < row["bit_errors"] / row["bits"] < row["ber_high"]
        True
    """
    rows = []
    for curve in results.curves:
        settings = curve.settings
        for snr in results.snrs(curve.task):
            seeds = {seed for seed, _ in results.blocks(curve.task, snr)}
            row = {
                "label": curve.label,
                "scheme": curve.scheme,
                "destination": curve.destination,
                "inter_relay": settings["channel"].get("inter_relay"),
                "snr_db": snr,
                "epsilon": _of_type(float, settings["scheme"]["selector"].get("epsilon")),
                "interference": _of_type(str, settings["relay"].get("interference")),
                "passes": _of_type(int, settings["destination"].get("passes")),
                "seeds": seed_list(seeds),
                "task": curve.task,
            }
            tally = results.tally(curve.task, snr)
            row |= derived(tally, curve.frames, curve.info_bits, curve.weighted)
            row |= _efficiency(curve, snr, row["fer"]) | results.means(curve.task, snr)
            rows.append(row | {OVER + key: value for key, value in curve.over.items()})
    names = columns_of(rows)
    return [{name: row.get(name) for name in names} for row in rows]


def is_flagged(row: Row, rate: str) -> bool:
    """The opposite of `intervals.is_reliable`, for a row. Its table may lack some columns."""
    scattered = rate == "fer" and (row["fer_se"] or 0) > MAX_RELATIVE_ERROR * (row["fer"] or 0)
    return row["reliable"] == 0 or scattered


def with_flag(row: Row, rate: str) -> str:
    """The error rate as text, followed by a question mark if it is flagged."""
    return shown(row[rate], ".2e") + (
        "?" if row[rate] is not None and is_flagged(row, rate) else " "
    )


def columns_of(rows: Iterable[Row]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row)
    counts = sorted(name for name in names if name.startswith(OWN_COUNT))
    return [*COLUMNS, *counts, *(name for name in names if name.startswith(OVER))]


def _efficiency(curve: Curve, snr_db: float, fer: float) -> Row:
    if not (rates := curve.rates or _former_rates(curve.settings)):
        return {}
    return {
        "spectral_efficiency": rates["spectral_efficiency"],
        "goodput": rates["spectral_efficiency"] * (1 - fer),
        "ebn0_db": snr_db + rates["ebn0_over_snr_db"],
    }


def _former_rates(settings: dict[str, Any]) -> dict[str, float]:
    """For a curve that was stored without its rates."""
    code, order = settings["code"], settings["modulation"].get("order")
    if not isinstance(code.get("coded_bits"), int) or not isinstance(order, int):
        return {}
    frames, symbols = settings["frames"], code["coded_bits"] // (order.bit_length() - 1)
    spacing = _of_type(int, settings["channel"].get("pilot_spacing"))
    groups = symbols // spacing + 1 if spacing else 0
    direct = settings["scheme"]["selector"].get("_target_") == "vfdtorch.relay.Direct"
    slots = frames if direct else settings.get("slots", frames + 1)
    return {
        "spectral_efficiency": frames * code["info_bits"] / (slots * (symbols + 2 * groups)),
        "ebn0_over_snr_db": 10 * math.log10((symbols + groups) / code["info_bits"]),
    }


def _of_type(kind: type, value: Any) -> Any:
    """A user's module may have an attribute of the same name that means something else."""
    return value if isinstance(value, kind) else None


def seed_list(seeds: Iterable[int]) -> str:
    """Such as "s0 s1". The letter keeps a spreadsheet from rounding a long seed."""
    return " ".join(f"s{seed}" for seed in sorted(seeds))


def derived(tally: Tally, frames: int, info_bits: int, weighted: bool) -> Row:
    """The columns that follow from the counts."""
    ber, fer = bit_error_rate(tally, frames, info_bits), frame_error_rate(tally, frames)
    if weighted and not tally.failed_runs:  # An unseen failure could have any weight.
        ber, fer = (x._replace(high=min(1.0, x.high * MAX_WEIGHT)) for x in (ber, fer))
    shift = tally.bit_sum**2 / tally.runs
    return {
        "format": TABLE_FORMAT,
        "runs": tally.runs,
        "failed_runs": tally.failed_runs,
        "bits": tally.runs * frames * info_bits,
        "bit_errors": tally.bit_errors,
        **dict(zip(("ber", "ber_low", "ber_high", "ber_se"), ber, strict=True)),
        "frames": tally.runs * frames,
        "frame_errors": tally.frame_errors,
        **dict(zip(("fer", "fer_low", "fer_high", "fer_se"), fer, strict=True)),
        "forwarded": _ratio(tally.forwarded, tally.weight),
        "wrong_forwarded": _ratio(tally.wrong_forwarded, tally.weight),
        "silence_miss": _ratio(tally.missed, tally.weight - tally.forwarded, 1e-9),
        "silence_false_alarm": _ratio(tally.false_alarms, tally.forwarded),
        "weighted": int(weighted),
        "reliable": int(tally.reliable),
        "effective_failed_runs": tally.effective_failed_runs,
        "largest_share": _ratio(tally.largest, tally.bit_sum),
        "variance_gain": _ratio(tally.plain_squares - shift, tally.bit_squares - shift)
        if weighted
        else None,
    }


def _ratio(part: float, whole: float, least: float = 0.0) -> float | None:
    return part / whole if whole > least and not math.isnan(part) else None
