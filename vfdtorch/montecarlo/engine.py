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
        # Otherwise the number of workers would decide which blocks share a batch, and so how their
        # results are rounded.
        self._has_workers = exact or (on_cpu and self.pass_blocks == 1)
        self._joins_by_itself = on_cpu and pass_blocks is None
        # In training, `threads` also sets torch's threads, so it always has an effect.
        if threads not in (None, 1) and not self._has_workers and purpose == EVALUATION:
            warnings.warn(
                "threads has no effect on a GPU, or with pass_blocks for this link", stacklevel=1
            )

    def _fitting(self) -> int:
        size = fitting_blocks(self.device, self.links.values(), self.block_runs)
        if size > 1 and not all(task.built_in for task in self._tasks.values()):
            warnings.warn(
                "a batch holds one block, so that the results stay reproducible if a part of your "
                f"own draws random numbers. If none does, pass_blocks={size} is faster.",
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
        # A task with a part that cannot be hashed has a random name, so all ranks use rank 0's.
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
    """Measure the error rates of one or several links by Monte Carlo simulation.

    All links are simulated on the same draws, so their curves can be compared in pairs. After a
    keyboard interrupt the function warns, and returns the blocks that are finished.

    Args:
        links: One link, or a mapping from curve labels to links.
        sweep: The SNRs and the stopping rule. None takes `Sweep()`.
        seed: The non-negative seed of the draws.
        device: The torch device to compute on, such as "cpu" or "cuda".
        backend: The kernels to use: "auto", "torch", "fused" or "triton", as in `use_backend`.
        threads: The number of workers on a CPU. None takes the available cores, up to 8.
        output_dir: A folder in which the counts are stored, for `vfdtorch report` and for resuming.
            None stores nothing.
        draws: Where the random numbers are drawn: on the "host", or on the "device" that uses them.
            The two give different draws.
        pass_blocks: The number of blocks in one batch, from 1 to 256. None chooses it for the
            device and the link.
        progress: Whether to show progress. None shows a bar in a terminal or in Jupyter, True also
            writes lines to a log, and False shows nothing.
        over: A grid of settings, such as `{"power.relay_db": [-6, 0]}`. Each link runs at every
            combination. A key is dotted as in a config, or is a part's name with a list of parts.
        ranks: Whether to share the work among the processes that `torchrun` started. All of them
            must make the same call, and all get the results.

    Returns:
        The counts of every curve at every SNR, for `table`, `plot`, `compare` and `rows_of`.

    Examples:
        >>> from vfdtorch import Link, Sweep, rows_of
        >>> from vfdtorch.relay import Direct, Perfect
        >>> links = {"relayed": Link(Perfect(), frames=4), "direct": Link(Direct(), frames=4)}
        >>> results = simulate(links, Sweep(snr_db=[9], max_runs=64))
        >>> ber = {row["label"]: row["ber"] for row in rows_of(results)}
        >>> 0 < ber["relayed"] < ber["direct"]
        True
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
        resume = "Repeat the call to continue." if store else "Set output_dir to be able to resume."
        warnings.warn(f"interrupted: the results hold what was done. {resume}", stacklevel=2)
    return evaluation.results
