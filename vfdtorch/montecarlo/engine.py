"""The Monte Carlo loop."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import torch

from vfdtorch.backend import BACKENDS, use_backend
from vfdtorch.checks import SettingError, choice, integer
from vfdtorch.draws import EVALUATION
from vfdtorch.machine import checked_device, checked_threads
from vfdtorch.montecarlo.blocks import BlockSimulator, block_runs, settings_of
from vfdtorch.montecarlo.records import Block, Curve, Results
from vfdtorch.montecarlo.store import Store
from vfdtorch.montecarlo.sweep import Job, Schedule, Sweep
from vfdtorch.network import Link

MAX_SEED = 2**63 - 1


class Entry(NamedTuple):
    """A link to simulate, with the names that its rows will carry."""

    label: str
    link: Link
    scheme: str
    destination: str


class Evaluation:
    """A checked plan. `results` holds what has been counted, also if `run` is cut short."""

    def __init__(
        self,
        entries: Sequence[Entry],
        sweep: Sweep,
        seed: int = 0,
        device: str = "cpu",
        backend: str = "auto",
        threads: int | None = None,
        purpose: int = EVALUATION,
    ) -> None:
        self.purpose = purpose
        self.sweep, self.seed = sweep, integer("seed", seed, 0, MAX_SEED)
        self.device, self.threads = checked_device(device), checked_threads(threads)
        self.backend = choice("backend", backend, BACKENDS)
        if backend == "fused" and self.device.type != "cpu":
            raise SettingError("backend", backend, "runs on the CPU only. Use auto or torch.")
        self.block_runs = min(block_runs(entry.link) for entry in entries)
        curves = [
            Curve(label, scheme, destination, settings_of(link, self.block_runs))
            for label, link, scheme, destination in entries
        ]
        self.links = {c.task: entry.link for c, entry in zip(curves, entries, strict=True)}
        self.results = Results(curves)

    def run(
        self, store: Store | None = None, watch: Callable[[Schedule], None] = lambda _: None
    ) -> None:
        """Simulate what is missing. `watch` is called at the start and after every block."""
        schedule = Schedule(self.sweep, self.seed, list(self.links), self.block_runs, self.results)
        simulator = BlockSimulator(
            self.links, self.seed, self.block_runs, self.device, self.purpose
        )

        def work(job: Job) -> list[Block]:
            torch.set_num_threads(1)
            with use_backend(self.backend):
                return simulator(job)

        workers = self.threads if self.device.type == "cpu" else 1
        pending: deque[Future[list[Block]]] = deque()
        with self._evaluating(), ThreadPoolExecutor(workers) as pool:
            try:
                watch(schedule)
                while True:
                    while len(pending) < 2 * workers and (job := schedule.next_job()):
                        pending.append(pool.submit(work, job))
                    if not pending:
                        break
                    blocks = [b for b in pending.popleft().result() if schedule.accept(b)]
                    if store is not None:
                        store.append(blocks)
                    for block in blocks:
                        self.results.add(block)
                    watch(schedule)
            finally:
                pool.shutdown(cancel_futures=True)

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        """Each worker takes whole blocks, on one thread: that scales, and rounds the same way."""
        modes = {part: part.training for link in self.links.values() for part in link.modules()}
        threads = torch.get_num_threads()
        for link in self.links.values():
            link.to(self.device).eval()
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            for part, training in modes.items():
                part.training = training


def simulate(
    links: Link | Mapping[str, Link],
    sweep: Sweep | None = None,
    *,
    seed: int = 0,
    device: str = "cpu",
    backend: str = "auto",
    threads: int | None = None,
    output_dir: str | Path | None = None,
) -> Results:
    """Sweep one link, or several by label, over the same draws.

    With `output_dir` the blocks are stored there, for `vfdtorch report` and for resuming.

    >>> results = simulate({"paper": Link()}, Sweep(snr_db=[6], max_runs=16))
    >>> results.tally(results.curves[0].task, 6.0).runs
    16
    """
    if isinstance(links, Link):
        links = {type(links.selector).__name__: links}
    if not (
        isinstance(links, Mapping) and links and all(isinstance(x, Link) for x in links.values())
    ):
        raise TypeError("links must be a Link, or a mapping from labels to Links")
    entries = [
        Entry(str(label), link, type(link.selector).__name__, type(link.destination).__name__)
        for label, link in links.items()
    ]
    evaluation = Evaluation(entries, sweep or Sweep(), seed, device, backend, threads)
    with ExitStack() as stack:
        store = None
        if output_dir is not None:
            store = stack.enter_context(Store(Path(output_dir), evaluation.results, seed))
        evaluation.run(store)
    return evaluation.results
