"""A progress display with the time left: in a terminal, in Jupyter or in a log."""

import sys
import time
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from vfdtorch.montecarlo.sweep import Schedule


class _Display:
    """The base shows nothing. It is updated at most once in `seconds`."""

    seconds = 0.0

    def show(self, text: str, done: float, total: float) -> None:
        pass

    def close(self) -> None:
        pass


class _Log(_Display):
    seconds = 10.0

    def show(self, text: str, done: float, total: float) -> None:
        print(text, file=sys.stderr, flush=True)


class _Terminal(_Display):
    def __init__(self, console: Console) -> None:
        columns = (BarColumn(20), TextColumn("{task.description}"))
        self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("starting", total=None)
        self._bar.start()

    def show(self, text: str, done: float, total: float) -> None:
        self._bar.update(self._task, description=text, completed=done, total=total)

    def close(self) -> None:
        self._bar.stop()


class _Notebook(_Display):
    """Plain HTML that is replaced in place, so that it needs no widgets."""

    seconds = 0.3

    def __init__(self) -> None:
        from IPython.display import display

        self._handle: Any = display(self._bundle("starting", ""), raw=True, display_id=True)

    @staticmethod
    def _bundle(text: str, state: str) -> dict[str, str]:
        return {"text/plain": text, "text/html": f"<progress {state}></progress> {text}"}

    def show(self, text: str, done: float, total: float) -> None:
        self._handle.update(self._bundle(text, f'value="{done:.0f}" max="{total:.0f}"'), raw=True)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class SweepProgress:
    """Call it with the schedule after each round.

    Args:
        shown: None shows a live bar where someone watches. True also writes a line now and then
            to a log, and False shows nothing.
    """

    def __init__(self, shown: bool | None = True) -> None:
        self._shown, self._display = shown, _Display()
        self._updated = time.monotonic()
        self._calls = 0
        self._start = (self._updated, 0)

    def __enter__(self) -> "SweepProgress":
        console = Console(stderr=True, highlight=False, force_jupyter=False)
        if self._shown is False:
            return self
        if _in_notebook():
            self._display = _Notebook()
        elif console.is_terminal:
            self._display = _Terminal(console)
        elif self._shown:
            self._display = _Log()
        return self

    def __exit__(self, *_: object) -> None:
        self._display.close()

    def __call__(self, schedule: Schedule) -> None:
        now, done, left = time.monotonic(), schedule.runs_done(), schedule.runs_left()
        self._calls += 1
        if self._calls <= 2:  # The first block may wait for the compiler.
            self._start = (now, done)
        rate = (done - self._start[1]) / max(now - self._start[0], 1e-9)
        stopped = sum(bool(schedule.sweep.stop_reason(x)) for x in schedule.tallies.values())
        text = f"{stopped}/{len(schedule.tallies)} points done, {done:,} runs"
        if rate > 0 and left:
            text += f", {rate:,.0f} runs/s, {timedelta(seconds=round(left / rate))} left"
        stays = not left and isinstance(self._display, _Notebook)
        if stays or now - self._updated >= self._display.seconds:
            self._display.show(text, done, done + left)
            self._updated = now
