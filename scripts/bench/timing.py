"""Timing in turns, so that a slow spell of the machine meets every side."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from vfdtorch.report.tables import aligned

K = TypeVar("K")


def best_times(
    sides: Mapping[K, Callable[[], object]],
    rounds: int = 5,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[K, float]:
    """Each side's shortest time in seconds. The first round also warms caches up."""
    best = dict.fromkeys(sides, math.inf)
    for _ in range(rounds):
        for name, call in sides.items():
            start = clock()
            call()
            best[name] = min(best[name], clock() - start)
    return best


def show(title: str, header: Sequence[str], lines: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n{aligned(header, lines)}", flush=True)
