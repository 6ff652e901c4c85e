"""The results of evaluations: curves, and the blocks of runs behind each point."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from vfdtorch.core.columns import aligned
from vfdtorch.montecarlo.naming import class_labels, distinct_label
from vfdtorch.montecarlo.rows import COLUMNS, columns_of, rows_of, with_flag
from vfdtorch.montecarlo.tallies import MAX_LARGEST_SHARE as MAX_LARGEST_SHARE
from vfdtorch.montecarlo.tallies import MAX_WEIGHT as MAX_WEIGHT
from vfdtorch.montecarlo.tallies import MIN_EFFECTIVE_FAILURES as MIN_EFFECTIVE_FAILURES
from vfdtorch.montecarlo.tallies import Block, Curve, Tally

if TYPE_CHECKING:
    import pandas

_MOST_SHOWN_ROWS = 40


class Results:
    """The error counts of one or more simulations, by curve, SNR and block of runs.

    `simulate` and `load_results` return one. Curves with equal settings and different labels share
    their counts. `interrupted` says whether the simulation was cut short.

    Args:
        curves: The curves to start with, which have no counts yet.

    Examples:
        >>> from vfdtorch import Link, Sweep, simulate
        >>> results = simulate({"paper": Link(frames=2)}, Sweep([6, 12], max_runs=16))
        >>> [curve.label for curve in results.curves], results.snrs(results.curves[0].task)
        (['paper'], [6.0, 12.0])
    """

    interrupted = False

    def __init__(self, curves: Iterable[Curve] = ()) -> None:
        self._curves: dict[tuple[str, str], Curve] = {}
        self._blocks: dict[str, dict[float, dict[tuple[int, int], Block]]] = {}
        for curve in curves:
            self.add_curve(curve)

    def __repr__(self) -> str:
        rows = rows_of(self)
        lines = [
            [
                *(x["label"], f"{x['snr_db']:g}", str(x["runs"])),
                with_flag(x, "ber"),
                *(f"{x['ber_low']:.2e} to {x['ber_high']:.2e}", with_flag(x, "fer")),
            ]
            for x in rows[:_MOST_SHOWN_ROWS]
        ]
        state = ", interrupted" if self.interrupted else ""
        text = [f"Results: {len(self._curves)} curve(s), {len(rows)} point(s){state}"]
        if rows:
            text.append(aligned(["curve", "SNR dB", "runs", "BER", "95% interval", "FER"], lines))
        if len(rows) > len(lines):
            text.append(f"... and {len(rows) - len(lines)} more: see table() or to_dataframe()")
        return "\n".join(text)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return the table of `results.csv` as a DataFrame. This needs pandas."""
        try:
            import pandas
        except ImportError:
            problem = "to_dataframe needs pandas: pip install pandas. rows_of works without it."
            raise ImportError(problem) from None
        rows = rows_of(self)
        table = pandas.DataFrame(rows, columns=columns_of(rows))
        numbers = [x for x in table if COLUMNS.get(x) is float]  # Also where all are None.
        return table.astype(dict.fromkeys(numbers, float))

    @property
    def named_curves(self) -> list[Curve]:
        """The curves, with their labels exactly as they were given."""
        return list(self._curves.values())

    @property
    def curves(self) -> list[Curve]:
        """The curves. Where several share a label, each adds the settings in which they differ."""
        return [replace(x, label=distinct_label(x, group)) for x, group in self._with_namesakes()]

    def former_labels(self) -> dict[str, str]:
        """Maps each automatic label that earlier releases wrote differently to the present one."""
        pairs = [(class_labels(*x), distinct_label(*x)) for x in self._with_namesakes()]
        present = {label for _, label in pairs}
        former = [(old, label) for olds, label in pairs for old in olds if old not in present]
        return dict(reversed(former))  # Of two curves with one former label, the first keeps it.

    def _with_namesakes(self) -> list[tuple[Curve, list[Curve]]]:
        namesakes = defaultdict(list)
        for curve in self._curves.values():
            namesakes[curve.label].append(curve)
        return [(curve, namesakes[curve.label]) for curve in self._curves.values()]

    def add_curve(self, curve: Curve) -> None:
        self._curves.setdefault((curve.task, curve.label), curve)
        self._blocks.setdefault(curve.task, {})

    def add_other_curves(self, curves: Iterable[Curve]) -> None:
        """Add the curves whose settings are new. A curve that is already here keeps its label."""
        for curve in [x for x in curves if x.task not in self._blocks]:
            self.add_curve(curve)

    def add(self, block: Block) -> None:
        """Add the counts of a block. If it is already here, the record with more runs is kept."""
        point = self._blocks[block.task].setdefault(block.snr_db, {})
        key = (block.seed, block.index)
        if key not in point or point[key].runs < block.runs:
            point[key] = block

    def merge(self, other: "Results") -> None:
        self.add_other_curves(other.named_curves)
        for points in other._blocks.values():
            for point in points.values():
                for block in point.values():
                    self.add(block)

    def snrs(self, task: str) -> list[float]:
        return sorted(self._blocks[task])

    def blocks(self, task: str, snr_db: float) -> dict[tuple[int, int], Block]:
        """Return the blocks of one point, ordered by their keys (seed, index)."""
        return dict(sorted(self._blocks[task].get(snr_db, {}).items()))

    def tally(self, task: str, snr_db: float) -> Tally:
        return sum((block.tally() for block in self.blocks(task, snr_db).values()), Tally())

    def means(self, task: str, snr_db: float) -> dict[str, float]:
        """Return the mean per run of each quantity that the parts counted at one point."""
        # Blocks of store format 1 have no counts, and are left out.
        blocks = [block for block in self.blocks(task, snr_db).values() if block.counts]
        weight = sum(block.shares[0] for block in blocks)
        names = sorted({name for block in blocks for name in block.counts})
        return {name: sum(x.counts.get(name, 0.0) for x in blocks) / weight for name in names}
