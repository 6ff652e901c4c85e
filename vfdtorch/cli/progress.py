"""A progress display with the time left, on standard error."""

import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from vfdtorch.montecarlo.sweep import Schedule

_LOG_SECONDS = 10


class SweepProgress:
    """A live bar on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._bar = Progress(
            BarColumn(20),
            TextColumn("{task.description}"),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("starting", total=None)
        self._logged = time.monotonic()
        self._calls = 0
        self._start = (self._logged, 0)

    def __enter__(self) -> "SweepProgress":
        if self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bar.stop()

    def __call__(self, schedule: Schedule) -> None:
        now, done, left = time.monotonic(), schedule.runs_done(), schedule.runs_left()
        self._calls += 1
        if self._calls <= 2:  # The first block may wait for the compiler.
            self._start = (now, done)
        rate = (done - self._start[1]) / max(now - self._start[0], 1e-9)
        stopped = sum(bool(schedule.sweep.stop_reason(x)) for x in schedule.tallies.values())
        text = f"{stopped}/{len(schedule.tallies)} points done, {done:,} runs"
        if rate > 0:
            text += f", {rate:,.0f} runs/s, {timedelta(seconds=round(left / rate))} left"
        self._bar.update(self._task, description=text, completed=done, total=done + left)
        if not self._console.is_terminal and now - self._logged > _LOG_SECONDS:
            self._console.print(text)
            self._logged = now
