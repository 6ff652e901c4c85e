"""Tables for the terminal."""

from collections.abc import Sequence

from vfdtorch.core.columns import aligned, shown
from vfdtorch.montecarlo.records import Results
from vfdtorch.montecarlo.rows import is_flagged, with_flag
from vfdtorch.report.rows import Row, rows_of


def results_table(rows: Sequence[Row], stops: Sequence[str] | None = None) -> str:
    """`stops` gives the reason why each row's point ended."""
    header = ["curve", "SNR dB", "runs", "failed", "BER", "95% interval", "FER", "sent", "wrong"]
    lines = [
        [
            row["label"],
            f"{row['snr_db']:g}",
            shown(row["runs"], "d"),
            shown(row["failed_runs"], "d"),
            with_flag(row, "ber"),
            f"{shown(row['ber_low'], '.2e')} to {shown(row['ber_high'], '.2e')}",
            with_flag(row, "fer"),
            shown(row["forwarded"], ".3f"),
            shown(row["wrong_forwarded"], ".4f"),
        ]
        for row in rows
    ]
    notes = []
    header += ["missed", "false alarm"]
    for line, row in zip(lines, rows, strict=True):
        line += [shown(row[name], ".3f") for name in ("silence_miss", "silence_false_alarm")]
    if any(row["weighted"] for row in rows):
        header += ["weighted", "eff. failed", "largest", "var. gain"]
        for line, row in zip(lines, rows, strict=True):
            line += ["yes" if row["weighted"] else "no", shown(row["effective_failed_runs"], ".0f")]
            line += [shown(row["largest_share"], ".1%"), shown(row["variance_gain"], ".3g")]
        notes.append("Weighted points come from importance sampling. Their counts are raw.")
    if stops is not None:
        header.append("stopped on")
        lines = [[*line, stop] for line, stop in zip(lines, stops, strict=True)]
    if any(is_flagged(row, "fer") for row in rows):
        notes.append("? rests on too few failed runs: do not trust its interval, and add runs.")
    return "\n".join([aligned(header, lines), *notes])


def table(results: Results) -> str:
    """Return the results as the table that `evaluate` prints, with a line for each point."""
    return results_table(rows_of(results))
