"""Many blocks at once, which a GPU needs to be busy."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import torch

from vfdtorch.core.checks import InputError
from vfdtorch.montecarlo.records import Block
from vfdtorch.montecarlo.sweep import Job
from vfdtorch.montecarlo.workers import Promise
from vfdtorch.network import Link

MOST_BLOCKS = 256
_BYTES_PER_SAMPLE = 200  # A first guess. Running out of memory corrects it.


def fitting_blocks(device: torch.device, links: Iterable[Link], block_runs: int) -> int:
    """As many as fill half of the device's free memory."""
    if device.type != "cuda":
        return 1
    samples = max(x.timetable.slots * x.symbols * max(x.channel.antennas) for x in links)
    free, _ = torch.cuda.mem_get_info(device)
    return max(1, min(MOST_BLOCKS, free // 2 // (block_runs * samples * _BYTES_PER_SAMPLE)))


class Passes:
    """Takes jobs as `Workers` does. When one is wanted, it runs with those that wait behind it."""

    def __init__(self, work: Callable[[Sequence[Job]], list[list[Block]]], size: int) -> None:
        self._work, self.size = work, size
        self._waiting: list[Job] = []
        self._done: dict[Job, list[Block]] = {}

    def submit(self, job: Job) -> Promise:
        self._waiting.append(job)
        return partial(self._result, job)

    def _result(self, job: Job) -> list[Block]:
        while job not in self._done:
            jobs = [x for x in self._waiting if x.tasks == job.tasks][: self.size]
            try:
                self._done.update(zip(jobs, self._work(jobs), strict=True))
                self._waiting = [x for x in self._waiting if x not in self._done]
            except torch.OutOfMemoryError:
                if len(jobs) == 1:
                    raise InputError(
                        "one block does not fit the device's memory: lower frames or code.info_bits"
                    ) from None
                self.size = len(jobs) // 2
        return self._done.pop(job)

    def close(self) -> None:
        self._waiting.clear()
