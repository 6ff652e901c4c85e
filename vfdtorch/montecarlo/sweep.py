"""The SNRs of a simulation, and the rule that ends each point."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

from vfdtorch.core.checks import SettingError, flag, integer, number
from vfdtorch.core.ranges import expanded
from vfdtorch.montecarlo.records import Block, Results, Tally

MIN_SNR_DB, MAX_SNR_DB = -50.0, 80.0


@dataclass(frozen=True)
class Sweep:
    """The SNRs of a simulation, and the stopping rule at each of them.

    A curve's point ends after `max_runs` runs, or with the block of up to 128 runs in which it
    reaches `min_failed_runs` failed runs. A failed run is one with at least one bit error.

    Args:
        snr_db: The SNRs in dB, as a list or as a range "start:step:stop" such as "0:2:20". There
            may be up to 1000 of them, from -50 to 80.
        max_runs: The largest number of runs at each point, at least 1.
        min_failed_runs: The number of failed runs that ends a point early, at least 1. With None,
            every point has exactly `max_runs` runs.
        importance_sampling: Whether to draw harmful fades more often and weight the runs to
            compensate, which makes very low error rates measurable.

    Examples:
        At a low SNR, the first block already has enough failed runs.

        >>> from vfdtorch import Link, rows_of, simulate
        >>> sweep = Sweep(snr_db=[0], max_runs=10_000, min_failed_runs=20)
        >>> results = simulate(Link(frames=1), sweep, threads=1)
        >>> rows_of(results)[0]["runs"]
        128
    """

    snr_db: Sequence[float] = (0, 3, 6, 9, 12, 15, 18, 21, 24)
    max_runs: int = 8192
    min_failed_runs: int | None = 500
    importance_sampling: bool = False

    def __post_init__(self) -> None:
        given: Any = self.snr_db
        if isinstance(given, str | list | tuple):
            given = expanded("snr_db", given)
        elif isinstance(given, Real) or getattr(given, "ndim", None) == 0:
            given = [given]
        elif isinstance(given, Iterator):
            given = list(islice(given, 1001))
        if not hasattr(given, "__len__") or not 1 <= len(given) <= 1000:
            raise SettingError("snr_db", self.snr_db, "must be a list of 1 to 1000 SNRs in dB.")
        # Rounded, as the value seeds the draws: 0.1 + 0.2 and 0.3 are one point.
        snrs = {round(number("snr_db", x, MIN_SNR_DB, MAX_SNR_DB), 6) + 0.0 for x in given}
        checked = {
            "snr_db": tuple(sorted(snrs)),
            "max_runs": integer("max_runs", self.max_runs, 1, 10**10),
            "importance_sampling": flag("importance_sampling", self.importance_sampling),
        }
        if self.min_failed_runs is not None:
            checked["min_failed_runs"] = integer("min_failed_runs", self.min_failed_runs, 1, 10**10)
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def stop_reason(self, tally: Tally) -> str:
        """Return the name of the setting that ends a point with these counts, or else ""."""
        if self.min_failed_runs is not None and tally.failed_runs >= self.min_failed_runs:
            return "min_failed_runs"
        return "max_runs" if tally.runs >= self.max_runs else ""


class Job(NamedTuple):
    snr_db: float
    block: int
    runs: int
    tasks: tuple[str, ...]


class Schedule:
    """Hands out blocks, and counts their results strictly in order.

    Blocks may be simulated ahead, but one that lies past a curve's stop is dropped.
    So the counts do not depend on how many workers there are, or on interruptions.
    """

    def __init__(
        self, sweep: Sweep, seed: int, tasks: Sequence[str], block_runs: int, stored: Results
    ) -> None:
        self.sweep, self.tasks, self.block_runs = sweep, tasks, block_runs
        self.tallies = {(task, snr): Tally() for task in tasks for snr in sweep.snr_db}
        for task, snr in self.tallies:
            for (stored_seed, index), block in stored.blocks(task, snr).items():
                if stored_seed == seed and block.runs >= self._runs_of(index):
                    self.accept(block)
        self._turns = deque((snr, 0) for snr in sweep.snr_db)

    def _runs_of(self, index: int) -> int:
        return min(self.block_runs, self.sweep.max_runs - index * self.block_runs)

    def _next_block(self, task: str, snr_db: float) -> int | None:
        tally = self.tallies[task, snr_db]
        return None if self.sweep.stop_reason(tally) else tally.runs // self.block_runs

    def next_jobs(self, most: int, only_likely: bool = False) -> list[Job]:
        """`only_likely` holds back the blocks that may well lie past a curve's stop."""
        return [job for _ in range(most) if (job := self._next_job(only_likely))]

    def _next_job(self, only_likely: bool) -> Job | None:
        """The points take turns, so that an interrupted sweep has some of each."""
        for _ in range(len(self._turns)):
            snr, index = self._turns.popleft()
            due = {t: i for t in self.tasks if (i := self._next_block(t, snr)) is not None}
            index = max(index, min(due.values(), default=0))
            if not due or self._runs_of(index) <= 0:
                continue
            tasks = tuple(task for task, first in due.items() if first <= index)
            held = only_likely and not all(self._is_likely(x, snr, index) for x in tasks)
            self._turns.append((snr, index if held else index + 1))
            if not held:
                return Job(snr, index, self._runs_of(index), tasks)
        return None

    def _is_likely(self, task: str, snr_db: float, index: int) -> bool:
        """Whether the point will still lack failed runs at this block, even if they are common."""
        if self.sweep.min_failed_runs is None:
            return True
        tally = self.tallies[task, snr_db]
        rate = min(1, (tally.failed_runs + 3) / max(1, tally.runs))
        expected = tally.failed_runs + rate * (index * self.block_runs - tally.runs)
        return expected < self.sweep.min_failed_runs

    def accept(self, block: Block) -> bool:
        if self._next_block(block.task, block.snr_db) != block.index:
            return False
        self.tallies[block.task, block.snr_db] += block.tally()
        return True

    def runs_done(self) -> int:
        return sum(tally.runs for tally in self.tallies.values())

    def runs_left(self) -> float:
        """An estimate, from each point's share of failed runs so far."""
        left = 0.0
        for tally in self.tallies.values():
            goal: float = self.sweep.max_runs
            if self.sweep.min_failed_runs is not None and tally.failed_runs:
                goal = min(goal, tally.runs * self.sweep.min_failed_runs / tally.failed_runs)
            left += 0 if self.sweep.stop_reason(tally) else goal - tally.runs
        return left
