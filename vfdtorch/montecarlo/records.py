"""What is kept of a simulation: curves, and the counts of each block of runs."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from vfdtorch.core.describe import differences, digest

MAX_WEIGHT = 10.0  # Of a run, under importance sampling.
MIN_EFFECTIVE_FAILURES = 10
MAX_LARGEST_SHARE = 0.2
UNLISTED, OPAQUE = "unlisted", "opaque"  # Keys of a curve's settings: see `Spec`.


def unreadable(key: str, kind: str) -> str:
    return (
        f"{key} holds a {kind}, whose content cannot be read. To vouch for it, give the part an "
        'attribute such as identity = "v1", and change that whenever its behaviour changes.'
    )


@dataclass(frozen=True)
class Curve:
    """A task and its names. `settings` holds all that decides the counts, but seed and SNR."""

    label: str
    scheme: str
    destination: str
    settings: dict[str, Any]
    task: str = field(init=False)

    def __post_init__(self) -> None:
        # The letter keeps a spreadsheet from reading the digest as a number.
        object.__setattr__(self, "task", "t" + digest(self.settings))

    @property
    def frames(self) -> int:
        return self.settings["frames"]

    @property
    def info_bits(self) -> int:
        return self.settings["code"]["info_bits"]

    @property
    def weighted(self) -> bool:
        return "importance_sampling" in self.settings["sweep"]


@dataclass(frozen=True)
class Tally:
    """Counts that add. Errors and runs are raw counts, and every other sum is weighted."""

    runs: int = 0
    failed_runs: int = 0
    bit_errors: int = 0
    frame_errors: int = 0
    bit_sum: float = 0.0
    bit_squares: float = 0.0
    frame_sum: float = 0.0
    frame_squares: float = 0.0
    plain_squares: float = 0.0  # What `bit_squares` would be without importance sampling.
    failed_weight: float = 0.0
    largest: float = 0.0  # The largest term of `bit_sum`.
    weight: float = 0.0
    # Shares of a run's relay symbols, summed over the runs.
    forwarded: float = 0.0
    wrong_forwarded: float = 0.0
    missed: float = 0.0
    false_alarms: float = 0.0

    @property
    def effective_failed_runs(self) -> float:
        return self.bit_sum**2 / self.bit_squares if self.bit_squares > 0 else 0.0

    @property
    def reliable(self) -> bool:
        """Whether enough runs, of like enough size, carry the errors for an interval to hold."""
        balanced = self.largest <= MAX_LARGEST_SHARE * self.bit_sum
        return self.effective_failed_runs >= MIN_EFFECTIVE_FAILURES and balanced

    def __add__(self, other: "Tally") -> "Tally":
        sums = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        return replace(Tally(**sums), largest=max(self.largest, other.largest))


@dataclass(frozen=True, slots=True)
class Block:
    """One curve's result on the first `runs` runs of a block. Only failed runs are listed."""

    task: str
    seed: int
    snr_db: float
    index: int
    runs: int
    failed: np.ndarray  # [3, failed runs]: position in the block, bit errors, frame errors.
    weights: np.ndarray | None  # Of the failed runs. None if all are 1.
    shares: tuple[float, ...]  # The last five sums of a Tally.
    counts: dict[str, float] = field(default_factory=dict)  # Further weighted sums, by name.

    def contributions(self, runs: int) -> np.ndarray:
        """Weighted bit errors of each of the first `runs` runs."""
        out = np.zeros(self.runs)
        out[self.failed[0]] = self.failed[1] * (1 if self.weights is None else self.weights)
        return out[:runs]

    def tally(self) -> Tally:
        _, bits, frames = self.failed.astype(np.int64)
        weights = np.ones(len(bits)) if self.weights is None else self.weights
        x, y = weights * bits, weights * frames
        sums = (x.sum(), x @ x, y.sum(), y @ y, x @ bits, weights.sum(), x.max(initial=0))
        counts = (self.runs, len(bits), int(bits.sum()), int(frames.sum()))
        return Tally(*counts, *map(float, sums), *self.shares)


class Results:
    """The curves of one or more evaluations, with their blocks.

    Curves of one task under several labels share the blocks.
    """

    def __init__(self, curves: Iterable[Curve] = ()) -> None:
        self._curves: dict[tuple[str, str], Curve] = {}
        self._blocks: dict[str, dict[float, dict[tuple[int, int], Block]]] = {}
        for curve in curves:
            self.add_curve(curve)

    @property
    def named_curves(self) -> list[Curve]:
        """With their labels as they were given."""
        return list(self._curves.values())

    @property
    def curves(self) -> list[Curve]:
        """With labels made distinct by the settings in which the curves differ."""
        namesakes = defaultdict(list)
        for curve in self._curves.values():
            namesakes[curve.label].append(curve)
        return [_distinct(curve, namesakes[curve.label]) for curve in self._curves.values()]

    def add_curve(self, curve: Curve) -> None:
        self._curves.setdefault((curve.task, curve.label), curve)
        self._blocks.setdefault(curve.task, {})

    def add_other_curves(self, curves: Iterable[Curve]) -> None:
        """Those of new tasks. A task that is here already keeps its labels."""
        for curve in [x for x in curves if x.task not in self._blocks]:
            self.add_curve(curve)

    def add(self, block: Block) -> None:
        """The same draws count once: of two records of a block, the longer one stays."""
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
        """By (seed, index), in order."""
        return dict(sorted(self._blocks[task].get(snr_db, {}).items()))

    def tally(self, task: str, snr_db: float) -> Tally:
        return sum((block.tally() for block in self.blocks(task, snr_db).values()), Tally())

    def means(self, task: str, snr_db: float) -> dict[str, float]:
        """Each of the blocks' `counts`, as the mean over the runs."""
        # Blocks of store format 1 have no counts, and are left out.
        blocks = [block for block in self.blocks(task, snr_db).values() if block.counts]
        weight = sum(block.shares[0] for block in blocks)
        names = sorted({name for block in blocks for name in block.counts})
        return {name: sum(x.counts.get(name, 0.0) for x in blocks) / weight for name in names}


def _distinct(curve: Curve, namesakes: list[Curve]) -> Curve:
    own = {
        key: value
        for other in namesakes
        for key, value, _ in differences(curve.settings, other.settings)
        if key != "slots"  # It follows from the protocol.
    }
    parts = [f"{key.rpartition('.')[2]}={_briefly(key, x)}" for key, x in sorted(own.items())]
    return replace(curve, label=f"{curve.label} ({', '.join(parts)})") if parts else curve


def _briefly(key: str, value: Any) -> Any:
    """A part goes by its class. Settings leave out an option that is at its default."""
    if value is None and ("." not in key or key.endswith("_antennas")):
        return 1 if "." in key else "default"
    value = value.get("_target_", value) if isinstance(value, dict) else value
    return value.rpartition(".")[2] if isinstance(value, str) else value
