"""The Monte Carlo loop."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import torch

from vfdtorch.channel.streams import EVALUATION
from vfdtorch.channel.streams import MAX_SEED as MAX_SEED
from vfdtorch.core.backend import BACKENDS, device_obstacle, use_backend
from vfdtorch.core.checks import InputError, SettingError, choice, integer
from vfdtorch.core.machine import checked_device, checked_threads, without_tf32
from vfdtorch.montecarlo.blocks import BlockSimulator
from vfdtorch.montecarlo.grid import Entry as Entry
from vfdtorch.montecarlo.grid import entry_of, on_grid
from vfdtorch.montecarlo.importance_draws import caution, link_obstacle
from vfdtorch.montecarlo.naming import default_label
from vfdtorch.montecarlo.passes import MOST_BLOCKS, Passes, fitting_blocks, joins_exactly
from vfdtorch.montecarlo.progress import SweepProgress
from vfdtorch.montecarlo.ranks import ALONE, Ranks, launched_ranks
from vfdtorch.montecarlo.records import Block, Curve, Results
from vfdtorch.montecarlo.store import Store
from vfdtorch.montecarlo.sweep import Job, Schedule, Sweep
from vfdtorch.montecarlo.tasks import Task, block_runs, warn_of_unread
from vfdtorch.montecarlo.workers import Workers
from vfdtorch.network import Link
from vfdtorch.network.advice import data_files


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
        draws: str = "host",
        pass_blocks: int | None = None,
    ) -> None:
        self.purpose, self.draws = purpose, choice("draws", draws, ("host", "device"))
        self.sweep, self.seed = sweep, integer("seed", seed, 0, MAX_SEED)
        self.device, self.threads = checked_device(device), checked_threads(threads)
        self.backend = choice("backend", backend, BACKENDS)
        if backend in ("fused", "triton") and (cause := device_obstacle(backend, self.device)):
            raise SettingError("backend", backend, f"cannot take {cause}. Use auto or torch.")
        for entry in entries if sweep.importance_sampling else ():
            if cause := link_obstacle(entry.link):
                raise SettingError("importance_sampling", True, cause)
        self.block_runs = min(block_runs(entry.link) for entry in entries)
        tasks = {id(entry.link): Task(entry.link) for entry in entries}
        self._tasks: dict[str, Task] = {}
        self.results = Results()
        for label, link, scheme, destination, over in entries:
            task = tasks[id(link)]
            settings = task.settings(self.block_runs, sweep, draws)
            notes = (dict(over), link.rates, data_files(link))
            curve = Curve(label, scheme, destination, settings, *notes)
            self.results.add_curve(curve)
            self._tasks[curve.task] = task
            self._warn(label, task)
        self.links = {name: task.link for name, task in self._tasks.items()}
        on_cpu = self.device.type == "cpu" and backend != "triton"
        exact = on_cpu and backend != "torch" and all(map(joins_exactly, self._tasks.values()))
        if pass_blocks is not None:
            self.pass_blocks = integer("pass_blocks", pass_blocks, 1, MOST_BLOCKS)
        else:
            self.pass_blocks = 1 if self.device.type == "cpu" and not exact else self._fitting()
        # Elsewhere the number of workers would decide which blocks meet, and so how they round.
        self._has_workers = exact or (on_cpu and self.pass_blocks == 1)
        self._joins_by_itself = on_cpu and pass_blocks is None
        # A training's threads are torch's too, and so they have an effect.
        if threads not in (None, 1) and not self._has_workers and purpose == EVALUATION:
            warnings.warn(
                "threads has no effect on a GPU, or beside pass_blocks for this link", stacklevel=1
            )

    def _fitting(self) -> int:
        size = fitting_blocks(self.device, self.links.values(), self.block_runs)
        if size > 1 and not all(task.built_in for task in self._tasks.values()):
            warnings.warn(
                "a batch holds one block, so that a random part of your own would repeat. If "
                f"your parts draw nothing, pass_blocks={size} is faster.",
                stacklevel=1,
            )
            return 1
        return size

    def _warn(self, label: str, task: Task) -> None:
        if self.purpose != EVALUATION:
            return
        task.warn_of_what_is_ignored(label)
        task.warn_of_untrained_parts()
        if self.sweep.importance_sampling and (doubt := caution(task.link)):
            warnings.warn(doubt, stacklevel=1)
        if (alone := block_runs(task.link)) != self.block_runs:
            warnings.warn(
                f"{label} runs in blocks of {self.block_runs} runs, not {alone}, to stay paired "
                "with a larger link. So its draws and its task differ from those it has alone.",
                stacklevel=1,
            )

    def run(
        self,
        store: Store | None = None,
        watch: Callable[[Schedule], None] = lambda _: None,
        ranks: Ranks = ALONE,
        interrupted: Callable[[], bool] = lambda: False,
    ) -> None:
        """Simulate what is missing. `watch` is called at the start and after every round.

        All ranks keep the same schedule. In a round each delivers one block, and all count
        all of them in order. Only rank 0 has a `store`.
        """
        # A sweep of one block is not worth starting workers for.
        small = len(self.sweep.snr_db) == 1 and self.sweep.max_runs <= self.block_runs
        count = self.threads if self._has_workers and not small else 1
        # Ranks wait for each other in every round, so they would take turns at their batches.
        size = 1 if self._joins_by_itself and ranks.size > 1 else self.pass_blocks
        batches = 1 if count == 1 else 2 * count
        # This many blocks keep the workers busy. More are begun only if they will likely count.
        wanted_ahead = batches if self._joins_by_itself else batches * size
        specs = [[spec.digest for spec in x.specs.values()] for x in self._tasks.values()]
        plan = (specs, self.sweep, self.seed, self.draws)
        plans, aheads = zip(*ranks.gather(lambda: (plan, wanted_ahead)), strict=True)
        if any(other != plan for other in plans):
            raise InputError("the ranks were given different settings, weights or code")
        # The name of a task that cannot be read is random, so all take the first rank's.
        names, known = ranks.from_first(lambda: (list(self._tasks), self.results))
        if ranks.rank:
            self.results = known
        tasks = dict(zip(names, self._tasks.values(), strict=True))
        schedule = Schedule(self.sweep, self.seed, names, self.block_runs, self.results)
        simulator = BlockSimulator(
            tasks, self.seed, self.block_runs, self.device, self.purpose, self.sweep, self.draws
        )

        def work(jobs: Sequence[Job]) -> list[list[Block]]:
            with use_backend(self.backend):
                return simulator.together(jobs)

        rounds: deque[Callable[[], list[Block]]] = deque()
        passes, ahead = Passes(Workers(work, count), size), max(aheads)
        with self._evaluating(), without_tf32(), closing(passes):
            watch(schedule)
            while True:
                while len(rounds) < max(ahead, batches * size) and (
                    jobs := schedule.next_jobs(ranks.size, only_likely=len(rounds) >= ahead)
                ):
                    idle = ranks.rank >= len(jobs)
                    rounds.append(list if idle else passes.submit(jobs[ranks.rank]))
                if not rounds:
                    break
                delivered = ranks.gather(lambda: (rounds.popleft()(), interrupted()))
                blocks = [b for part, _ in delivered for b in part if schedule.accept(b)]
                if store is not None:
                    store.append(blocks)
                for block in blocks:
                    self.results.add(block)
                watch(schedule)
                if any(stop for _, stop in delivered):
                    break

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        modes = {part: part.training for link in self.links.values() for part in link.modules()}
        homes = {part: x.device for part in modes for x in _own_tensors(part)}
        threads = torch.get_num_threads()
        for link in self.links.values():
            link.to(self.device).eval()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            for part, training in modes.items():
                part.training = training
            for part, home in homes.items():
                part._apply(lambda x, home=home: x.to(home), recurse=False)


def _own_tensors(module: torch.nn.Module) -> list[torch.Tensor]:
    return [*module.parameters(recurse=False), *module.buffers(recurse=False)]


def simulate(
    links: Link | Mapping[str, Link],
    sweep: Sweep | None = None,
    *,
    seed: int = 0,
    device: str = "cpu",
    backend: str = "auto",
    threads: int | None = None,
    output_dir: str | Path | None = None,
    draws: str = "host",
    pass_blocks: int | None = None,
    progress: bool | None = None,
    over: Mapping[str, Any] | None = None,
    ranks: bool = False,
) -> Results:
    """Sweep one link, or several by label, over the same draws.

    An interrupt ends it with a warning, and returns what is done.

    Args:
        links: A link, or a mapping from labels to links.
        sweep: The SNRs, and when a point has had enough.
        seed: Of the draws.
        device: A torch device.
        backend: "auto", "torch", "fused" or "triton".
        threads: The workers on a CPU. None takes the available cores, up to 8.
        output_dir: The blocks are stored there, for `vfdtorch report` and for resuming.
        draws: "host", or "device" for other draws that are made where they are used.
        pass_blocks: The blocks in one batch. None chooses by the device and the link.
        progress: None shows a bar in a terminal or in Jupyter. True also writes lines to a log.
        over: A grid of settings, such as `{"power.relay_db": [-6, 0]}`. Each link runs at every
            combination. A key is dotted as in a config, or names a part and lists such parts.
        ranks: Share the work among the processes that `torchrun` started. All of them make the
            same call, and all get the results.

    Examples:
        >>> results = simulate({"paper": Link()}, Sweep(snr_db=[6], max_runs=16))
        >>> results.tally(results.curves[0].task, 6.0).runs
        16
    """
    if isinstance(links, Link):
        links = {default_label(links): links}
    if not (
        isinstance(links, Mapping) and links and all(isinstance(x, Link) for x in links.values())
    ):
        raise TypeError("links must be a Link, or a mapping from labels to Links")
    entries = [entry_of(str(label), link) for label, link in links.items()]
    entries = entries if over is None else on_grid(entries, over)
    warn_of_unread([x.link for x in entries])
    machine = (device, backend, threads)
    evaluation = Evaluation(
        entries, sweep or Sweep(), seed, *machine, EVALUATION, draws, pass_blocks
    )
    with ExitStack() as stack:
        group, stores = stack.enter_context(launched_ranks()) if ranks else ALONE, []

        def open_folder() -> None:
            if output_dir is not None:
                folder = Path(output_dir).expanduser()
                stores.append(
                    stack.enter_context(Store(folder, evaluation.results, evaluation.seed))
                )

        group.from_first(open_folder)
        store, shown = next(iter(stores), None), False if group.rank else progress
        try:
            evaluation.run(store, stack.enter_context(SweepProgress(shown)), group)
        except KeyboardInterrupt:
            if not any(evaluation.results.snrs(task) for task in evaluation.links):
                raise
            evaluation.results.interrupted = True
    if evaluation.results.interrupted:
        resume = "The same call continues." if store else "With output_dir a call can continue."
        warnings.warn(f"interrupted: the results hold what was done. {resume}", stacklevel=2)
    return evaluation.results
