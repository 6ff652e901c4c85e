"""Join several blocks into one batch, which keeps a GPU busy and saves Python overhead."""

from collections.abc import Iterable, Sequence
from functools import partial

import torch

from vfdtorch.core.checks import InputError
from vfdtorch.montecarlo.records import Block
from vfdtorch.montecarlo.sweep import Job
from vfdtorch.montecarlo.tasks import Task
from vfdtorch.montecarlo.workers import Promise, Workers
from vfdtorch.network import Link

MOST_BLOCKS = 256
_BYTES_PER_SAMPLE = 200  # A first guess. Running out of memory corrects it.
# A signal of this many samples takes 32 MiB. Beyond that, glibc maps fresh pages for each one.
_CPU_SAMPLES = 1 << 22
_MOST_CPU_BLOCKS = 8


def fitting_blocks(device: torch.device, links: Iterable[Link], block_runs: int) -> int:
    """The number of blocks in a batch: enough for half a GPU's free memory, or a few on a CPU."""
    samples = max(x.timetable.slots * x.symbols * max(x.channel.antennas) for x in links)
    if device.type == "cuda":
        free, _ = torch.cuda.mem_get_info(device)
        return max(1, min(MOST_BLOCKS, free // 2 // (block_runs * samples * _BYTES_PER_SAMPLE)))
    fitting = min(_MOST_CPU_BLOCKS, _CPU_SAMPLES // (block_runs * samples))
    return max(1, fitting) if device.type == "cpu" else 1


def joins_exactly(task: Task) -> bool:
    """Whether a CPU's kernels give each run the same numbers in a batch of any size.

    Matrix products and FFTs may round otherwise in a larger batch. They come with weights, with
    gains that change inside a slot, and with a waveform that mixes symbols.
    """
    link = task.link
    plain = link.channel.is_block_fading and not link.waveform.mixes_symbols
    return task.built_in and plain and next(link.parameters(), None) is None


class Passes:
    """Collects jobs until a result is wanted, and then hands them to the workers in batches."""

    def __init__(self, workers: Workers, size: int) -> None:
        self._workers, self.size = workers, size
        self._waiting: list[Job] = []
        self._started: dict[Job, tuple[Sequence[Job], Promise]] = {}
        self._done: dict[Job, list[Block]] = {}

    def submit(self, job: Job) -> partial[list[Block]]:
        self._waiting.append(job)
        return partial(self._result, job)

    def _result(self, job: Job) -> list[Block]:
        while job not in self._done:
            self._start_waiting()
            jobs, promise = self._started[job]
            try:
                self._done.update(zip(jobs, promise(), strict=True))
                self._started = {k: x for k, x in self._started.items() if k not in jobs}
            except torch.OutOfMemoryError:
                if len(jobs) == 1:
                    raise InputError(
                        "one block does not fit the device's memory: lower frames or code.info_bits"
                    ) from None
                self.size, self._waiting, self._started = len(jobs) // 2, list(self._started), {}
        return self._done.pop(job)

    def _start_waiting(self) -> None:
        """Submit the waiting jobs, in smaller batches if a worker would otherwise be idle."""
        share = -(-(len(self._waiting) + len(self._started)) // self._workers.count)
        while self._waiting:
            alike = [x for x in self._waiting if x.tasks == self._waiting[0].tasks]
            jobs = alike[: min(self.size, share)]
            self._started |= dict.fromkeys(jobs, (jobs, self._workers.submit(jobs)))
            self._waiting = [x for x in self._waiting if x not in self._started]

    def close(self) -> None:
        self._workers.close()
