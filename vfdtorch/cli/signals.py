"""Ctrl-C and SIGTERM as a request to stop at the next safe moment."""

import os
import signal
import threading
from collections.abc import Callable
from typing import Any


class StopRequest:
    """Call it to ask whether a signal came. A second Ctrl-C stops at once.

    In a job of submitit's, SIGTERM stays with submitit: the job must outlive it to be requeued.
    """

    def __init__(self, unit: str = "block") -> None:
        self.signal, self.unit = 0, unit
        self.on_signal: Callable[[], None] | None = None
        self._before: dict[int, Any] = {}

    def __call__(self) -> bool:
        return bool(self.signal)

    def __enter__(self) -> "StopRequest":
        self.listen()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)
        self._before = {}

    def __getstate__(self) -> dict[str, Any]:
        """Handlers belong to one process, and do not travel to a spawned rank."""
        return vars(self) | {"on_signal": None, "_before": {}}

    def listen(self) -> None:
        """Take the signals, also back from a library that has set handlers since."""
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                before = self._before.setdefault(number, signal.getsignal(number))
                submitits = str(getattr(before, "__module__", "")).startswith("submitit.")
                signal.signal(number, before if submitits else self._note)

    def _note(self, number: int, _: object) -> None:
        # Under torchrun one Ctrl-C can arrive twice.
        if self.signal == number == signal.SIGINT and "RANK" not in os.environ:
            raise KeyboardInterrupt
        if not self.signal:
            os.write(2, f"\nStopping after the current {self.unit}.\n".encode())
        self.signal = number
        if self.on_signal is not None:
            self.on_signal()
