"""The paired comparison of each curve with a reference, as rows and as text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vfdtorch.core.checks import choice, number
from vfdtorch.core.columns import aligned, shown
from vfdtorch.core.identity import differences
from vfdtorch.montecarlo.intervals import is_reliable
from vfdtorch.montecarlo.paired import (
    Interval,
    ber_ratio,
    diversity_slope,
    gain_db,
    snr_at,
    unreliable_at,
)
from vfdtorch.montecarlo.records import Curve, Results
from vfdtorch.report.overlay_types import RATES
from vfdtorch.report.rows import TABLE_FORMAT, Row

RATIO_COLUMNS = (
    *("format", "label", "reference", "snr_db", "shared_runs"),
    *("ratio", "ratio_low", "ratio_high", "reliable", "rate"),
)
SUMMARY_COLUMNS = (
    *("format", "label", "reference", "target_ber", "snr_at_target_db"),
    *("gain_db", "gain_db_low", "gain_db_high", "slope", "slope_low", "slope_high"),
    *("slope_from_db", "slope_to_db", "note", "rate"),
)


@dataclass(frozen=True)
class Compare:
    """`reference` is a label or a scheme. None is the first curve."""

    reference: str | None = None
    target_ber: float = 1e-3
    slope_span_db: float = 9.0
    rate: str = "ber"

    def __post_init__(self) -> None:
        choice("rate", self.rate, RATES)
        for key, most in (("target_ber", 0.5), ("slope_span_db", math.inf)):
            object.__setattr__(self, key, number(key, getattr(self, key), 0, most, above=True))

    def references(self, results: Results) -> Sequence[Curve]:
        curves = results.curves
        if self.reference is None:
            return curves[:1]
        names = dict.fromkeys(name for c in curves for name in (c.label, c.scheme))
        name = self.reference
        name = name if name in names else results.former_labels().get(name, name)
        choice("compare.reference", name, names)
        return [c for c in curves if c.label == name] or [c for c in curves if c.scheme == name]


class Comparison(NamedTuple):
    """The result of `compare`: the rows of `paired.csv` and of `summary.csv`.

    Printing it shows both as tables.

    Attributes:
        ratios: A row for each curve and SNR, with the ratio of its error rate to the reference's.
        summary: A row for each curve, with its SNR gain in dB and its diversity slope.

    Examples:
        >>> from vfdtorch import Link, Sweep, simulate
        >>> from vfdtorch.relay import Direct, Perfect
        >>> links = {"alone": Link(Direct(), frames=2), "helped": Link(Perfect(), frames=2)}
        >>> comparison = compare(simulate(links, Sweep([6], max_runs=128)))
        >>> [(row["label"], row["reference"], row["ratio"] < 1) for row in comparison.ratios]
        [('helped', 'alone', True)]
    """

    ratios: list[Row]
    summary: list[Row]

    def __repr__(self) -> str:
        rate = (self.summary or [{}])[0].get("rate", "ber").upper()
        ratios = [
            [
                f"{x['label']} / {x['reference']}",
                f"{x['snr_db']:g}",
                str(x["shared_runs"]),
                _text(x, "ratio", "#.3g") + ("?" if x.get("reliable") == 0 else " "),
            ]
            for x in self.ratios
        ]
        summary = [
            [
                x["label"],
                shown(x["snr_at_target_db"], ".2f"),
                x["note"] or _text(x, "gain_db", "+.2f"),
                _text(x, "slope", ".2f"),
                "-" if x["slope"] is None else f"{x['slope_from_db']:g} to {x['slope_to_db']:g}",
            ]
            for x in self.summary
        ]
        if len({x["snr_db"] for x in self.ratios}) == 1:  # Gains and slopes need two SNRs.
            summary = summary if any(x["slope"] for x in self.summary) else []
        target = f"dB at {rate} {self.summary[0]['target_ber']:g}" if summary else ""
        tables = (
            (["paired", "SNR dB", "shared runs", f"{rate} ratio (95%)"], ratios),
            (["curve", target, "gain dB (95%)", "slope (95%)", "fitted on dB"], summary),
        )
        return "\n\n".join(aligned(header, lines) for header, lines in tables if lines)


def _text(row: Row, name: str, spec: str) -> str:
    value, low, high = (shown(row[name + x], spec).removesuffix(".") for x in ("", "_low", "_high"))
    return value if row[f"{name}_low"] is None else f"{value} ({low} to {high})"


def _columns(name: str, interval: Interval) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))


def compare(
    results: Results,
    reference: str | None = None,
    target_ber: float = 1e-3,
    slope_span_db: float = 9.0,
    rate: str = "ber",
) -> Comparison:
    """Compare each curve with a reference curve, on the runs that both have simulated.

    The comparison is paired, so its 95% intervals use the correlation between the two curves.

    Args:
        results: The curves, from `simulate` or `load_results`.
        reference: The reference curve's label or scheme. None takes the first curve. If a scheme
            has several curves, each curve is compared with the one whose settings are closest.
        target_ber: The error rate at which SNR gains are read. Under `rate="fer"` it is a FER.
        slope_span_db: The diversity slope is fitted over this many dB at the end of each curve.
        rate: The error rate to compare, "ber" or "fer".

    Returns:
        The ratio of the error rates at each SNR, and each curve's SNR gain and diversity slope.

    Examples:
        >>> from vfdtorch import Link, Sweep, simulate
        >>> from vfdtorch.relay import Direct, Perfect
        >>> links = {"alone": Link(Direct(), frames=2), "helped": Link(Perfect(), frames=2)}
        >>> results = simulate(links, Sweep([6], max_runs=128))
        >>> compare(results, rate="fer").ratios[0]["ratio_high"] < 1
        True
    """
    asked = Compare(reference, target_ber, slope_span_db, rate)
    references = asked.references(results)
    target_ber, slope_span_db = asked.target_ber, asked.slope_span_db
    out = Comparison([], [])
    for curve in results.curves:
        rival = _most_alike(curve, references)
        names = {"format": TABLE_FORMAT, "label": curve.label, "reference": rival.label}
        names |= {"rate": rate}
        for snr in results.snrs(curve.task) if rival.task != curve.task else ():
            runs, ratio = ber_ratio(results, curve, rival, snr, rate)
            if runs:
                row = {"snr_db": snr, "shared_runs": runs} | _columns("ratio", ratio)
                trusted = all(is_reliable(results.tally(x.task, snr), rate) for x in (curve, rival))
                out.ratios.append(names | row | {"reliable": int(trusted)})
        reached, gain, note = snr_at(results, curve, target_ber, rate), Interval(), None
        doubt = _doubt(results, curve, target_ber, rate) if reached is None else None
        if rival.task == curve.task:
            note = "reference" if rival.label == curve.label else "the same link as the reference"
            note += f"; {doubt}" if doubt else ""
        elif reached is None:
            note = doubt or "target not reached within the data"
        elif (gain := gain_db(results, curve, rival, target_ber, rate)).value is None:
            doubt = _doubt(results, rival, target_ber, rate)
            note = f"the reference is {doubt}" if doubt else "target not reached by the reference"
        slope, snrs = diversity_slope(results, curve, slope_span_db, rate)
        out.summary.append(
            names
            | {"target_ber": target_ber, "snr_at_target_db": reached, "note": note}
            | {"slope_from_db": min(snrs, default=None), "slope_to_db": max(snrs, default=None)}
            | _columns("gain_db", gain)
            | _columns("slope", slope)
        )
    return out


def _doubt(results: Results, curve: Curve, target: float, rate: str) -> str | None:
    """Why a curve that falls through the target has no SNR there."""
    snrs = " and ".join(f"{x:g}" for x in unreliable_at(results, curve, target, rate))
    return f"unreliable at {snrs} dB, next to the target" if snrs else None


def _most_alike(curve: Curve, references: Sequence[Curve]) -> Curve:
    def distance(other: Curve) -> tuple[int, bool]:
        return len(differences(curve.settings, other.settings)), other.label != curve.label

    return min(references, key=distance)
