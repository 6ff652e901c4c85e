"""The workers of one rank. Each simulates whole blocks on one thread, so all round alike."""

import ctypes
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import torch

from vfdtorch.core.checks import InputError
from vfdtorch.montecarlo.records import Block
from vfdtorch.montecarlo.sweep import Job

T = TypeVar("T")
Work = Callable[[Sequence[Job]], list[list[Block]]]  # Each job's blocks.
Promise = Callable[[], list[list[Block]]]
_WARM_UP_RUNS = 17  # More than a vector holds, so that it takes the kernels of a whole block.
_inherited: Work


class Workers:
    """A single worker runs in the caller. Several are forked on Linux, and are threads elsewhere.

    Threads take turns at Python's lock between kernels, which can cancel their speed-up. They also
    take over where torch refuses to work in a forked process. It refuses autograd there on a
    machine with a GPU, even an idle one, once the parent has used autograd.
    """

    def __init__(self, work: Work, count: int) -> None:
        self._work, self.count = work, count
        self._pool: Executor | None = None
        self._threads: Executor | None = None
        self._forks = sys.platform == "linux" and not multiprocessing.current_process().daemon

    def submit(self, jobs: Sequence[Job]) -> Promise:
        if self.count == 1:
            return partial(self._work, jobs)
        return partial(_guarded, _guarded(self._start, jobs))

    def _start(self, jobs: Sequence[Job]) -> Promise:
        if not self._forks:
            self._threads = self._threads or ThreadPoolExecutor(
                self.count, "", torch.set_num_threads, (1,)
            )
            return self._threads.submit(self._work, jobs).result
        if self._pool is None:
            # Kernels that are loaded here are inherited, and a faulty module fails here.
            self._work([jobs[0]._replace(runs=min(jobs[0].runs, _WARM_UP_RUNS))])
            context = multiprocessing.get_context("fork")
            self._pool = ProcessPoolExecutor(self.count, context, _adopt, (self._work, os.getpid()))
        with warnings.catch_warnings():
            # The workers only compute, and touch nothing that the parent's other threads lock.
            warnings.filterwarnings("ignore", ".*is multi-threaded, use of fork")
            return partial(self._from_fork, self._pool.submit(_run_inherited, jobs).result, jobs)

    def _from_fork(self, promise: Promise, jobs: Sequence[Job]) -> list[list[Block]]:
        try:
            return promise()
        except RuntimeError as error:
            if "fork" not in str(error):
                raise
        self._forks = False
        return self._start(jobs)()

    def close(self) -> None:
        for pool in filter(None, (self._pool, self._threads)):
            pool.shutdown(cancel_futures=True)


def _guarded(call: Callable[..., T], *arguments: Sequence[Job]) -> T:
    try:
        return call(*arguments)
    except BrokenExecutor:
        raise InputError(
            "a worker was killed, perhaps for lack of memory. Run the same command to continue, "
            "with fewer threads if it happens again."
        ) from None


def _adopt(work: Work, parent: int) -> None:
    global _inherited
    _inherited = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    torch.set_num_threads(1)
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG: die with the parent.
    if os.getppid() != parent:
        os._exit(1)


def _run_inherited(jobs: Sequence[Job]) -> list[list[Block]]:
    return _inherited(jobs)
