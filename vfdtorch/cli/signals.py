"""Ctrl-C and SIGTERM as a request to stop at the next safe moment."""

import os
import signal
import threading
from typing import Any


class StopRequest:
    """Call it to ask whether a signal came. A second Ctrl-C stops at once."""

    def __init__(self) -> None:
        self.signal = 0
        self._before: dict[int, Any] = {}

    def __call__(self) -> bool:
        return bool(self.signal)

    def __enter__(self) -> "StopRequest":
        if threading.current_thread() is threading.main_thread():
            self._before = {
                x: signal.signal(x, self._note) for x in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: object) -> None:
        # Under torchrun one Ctrl-C can arrive twice.
        if self.signal and number == signal.SIGINT and "RANK" not in os.environ:
            raise KeyboardInterrupt
        if not self.signal:
            os.write(2, b"\nStopping after the current block.\n")
        self.signal = number
