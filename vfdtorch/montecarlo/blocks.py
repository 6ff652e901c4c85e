"""Simulate blocks of runs for several curves, doing once what they share."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.state import ChannelState
from vfdtorch.channel.streams import Streams
from vfdtorch.core.backend import default_device, on_host, on_triton, resolved
from vfdtorch.core.counts import Counts, counting
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.core.trees import map_tensors
from vfdtorch.core.waiting import one_pass
from vfdtorch.montecarlo.importance_draws import amplifies, weighted_gains
from vfdtorch.montecarlo.records import Block
from vfdtorch.montecarlo.scoring import by_block, record, score
from vfdtorch.montecarlo.sweep import Job, Sweep
from vfdtorch.montecarlo.tasks import Task
from vfdtorch.montecarlo.tasks import block_runs as block_runs
from vfdtorch.network import Draws, Link, Relayed

T = TypeVar("T")
_TILE_SYMBOLS = 660_000


def settings_of(link: Link, runs_per_block: int, sweep: Sweep) -> dict[str, Any]:
    return Task(link).settings(runs_per_block, sweep)


class _Stages:
    """Runs the stages of one batch, and keeps each stage's latest result for the next curve."""

    def __init__(self, streams: Streams, runs: int, device: torch.device) -> None:
        self.streams, self.runs, self.device = streams, runs, device
        self._latest: dict[str, tuple[object, Any, Counts]] = {}

    def run(self, task: Task, stage: str, key: object, compute: Callable[[], T]) -> T:
        if stage not in self._latest or self._latest[stage][0] != key:
            self._latest.pop(stage, None)  # Frees its memory first.
            random = None if task.built_in else self.streams.generator(f"parts {stage}")
            seeded = nullcontext() if random is None else seeded_globals(random, self.device)
            with seeded, counting(self.runs) as counts:
                self._latest[stage] = (key, compute(), counts)
        return self._latest[stage][1]

    def add_counts(self, total: Counts) -> None:
        """Add the counts that users' parts made with `tally` in the latest stages."""
        for _, _, counts in self._latest.values():
            for name, values in counts.items():
                total.add(name, values)


class BlockSimulator:
    def __init__(
        self,
        links: Mapping[str, Link | Task],
        seed: int,
        runs_per_block: int,
        device: torch.device,
        purpose: int,
        sweep: Sweep,
        draws: str = "host",
    ) -> None:
        self.tasks = {name: x if isinstance(x, Task) else Task(x) for name, x in links.items()}
        self.seed, self.runs_per_block = seed, runs_per_block
        self.device, self.purpose, self.weighted = device, purpose, sweep.importance_sampling
        self._drawn_on = device if draws == "device" else None
        self._keys = {name: task.stage_keys() for name, task in self.tasks.items()}

    def __call__(self, job: Job) -> list[Block]:
        return self.together([job])[0]

    @torch.no_grad()
    def together(self, jobs: Sequence[Job]) -> list[list[Block]]:
        """Simulate jobs of the same tasks as one batch. Each block has its own draws and record."""
        stages = _Stages(self._streams(jobs[0]), sum(job.runs for job in jobs), self.device)
        # In this order, curves that share a stage are neighbours.
        names = sorted(jobs[0].tasks, key=lambda name: list(self._keys[name].values()))
        with default_device(self.device):
            by_task = [self._blocks(jobs, name, stages) for name in names]
        return [list(x) for x in zip(*by_task, strict=True)]

    def _streams(self, job: Job) -> Streams:
        return Streams(self.seed, job.snr_db, job.block, self.purpose, self._drawn_on)

    def _blocks(self, jobs: Sequence[Job], name: str, stages: _Stages) -> list[Block]:
        task, keys = self.tasks[name], self._keys[name]
        link = task.link
        on_cpu = self.device.type == "cpu" and resolved() != "triton"
        apart = on_cpu and task.built_in and len(jobs) > 1

        def draw_gains() -> tuple[Any, ...]:
            each, weights = zip(*(self._gains(link, job) for job in jobs), strict=True)
            return each, self._joined([x.by_name() for x in each]), weights

        def draw_around() -> tuple[Draws, list[Draws]]:
            """Bits and noise of the whole batch, and of each block if those are kept `apart`."""
            drawn = map(link.draw_around, map(self._streams, jobs), by_job)
            each = [x._replace(gains=None) for x in drawn]  # type: ignore[arg-type]
            if not apart:
                return self._joined(each), []
            # No built-in relay reads the destination's noise, so that is not copied.
            trimmed = [x._replace(destination_noise=x.destination_noise[:, :0]) for x in each]
            return self._joined(trimmed), each

        def transmit() -> tuple[Tensor, Tensor | None]:
            """The amplifier runs once, unless a part of the user's may have stages of its own."""
            symbols = link.transmit(draws)
            return symbols, link.nodes(draws).source.send(symbols) if task.built_in else None

        with on_host():
            law = (keys["draws"], self.weighted and amplifies(link))  # It has its own proposal.
            by_job, gains, weights = stages.run(task, "gains", law, draw_gains)
            whole, each = stages.run(task, "noise", (keys["draws"], apart), draw_around)
        draws = whole._replace(gains=gains)
        pieces = [x._replace(gains=own) for x, own in zip(each, by_job, strict=False)] or [draws]
        with one_pass():
            symbols, on_air = stages.run(task, "source", (keys["draws"], task.built_in), transmit)
            shared: dict[str, Any] = {} if on_air is None else {"on_air": on_air}
            relayed = stages.run(
                task, "relays", keys["relays"], lambda: link.run_relays(draws, symbols, **shared)
            )
            counts = stages.run(
                task, "destination", name, lambda: _receive(link, pieces, symbols, relayed, on_air)
            )
            stages.add_counts(counts)
        task.warn_of_state()
        blocks, shares = [], by_block(counts, [job.runs for job in jobs])
        for job, values, weight in zip(jobs, shares, weights, strict=True):
            found = record(values, weight, symbols[0].numel())
            blocks.append(Block(name, self.seed, job.snr_db, job.block, job.runs, *found))
        return blocks

    def _joined(self, trees: Sequence[T]) -> T:
        """The blocks' tensors on the device, concatenated along the axis of the runs."""

        def join(*parts: Tensor) -> Tensor:
            return (parts[0] if len(parts) == 1 else torch.cat(parts)).to(self.device)

        return map_tensors(join, *trees)

    def _gains(self, link: Link, job: Job) -> tuple[ChannelState, np.ndarray | None]:
        """Drawn for the whole block, so that its first runs do not depend on how many are used."""
        block = (self._streams(job), self.runs_per_block, job.snr_db)
        if self.weighted:
            gains, weights = weighted_gains(link, *block)
        else:
            gains, weights = link.draw_gains(*block), None
        return gains.of_runs(slice(job.runs)), weights


def _receive(
    link: Link, pieces: list[Draws], symbols: Tensor, relayed: Relayed, on_air: Tensor | None
) -> Counts:
    """On a CPU the destination takes a few runs at a time, which then stay in the cache."""
    runs, tiles = len(symbols), []
    step = max(1, _TILE_SYMBOLS // symbols[0].numel()) if not on_triton(symbols) else runs
    tile = slice(0, 0)
    for own in (x.of_runs(slice(i, i + step)) for x in pieces for i in range(0, len(x.bits), step)):
        tile = slice(tile.stop, tile.stop + len(own.bits))
        sent = Relayed(*(x[tile] for x in relayed))
        with counting(len(own.bits)) as counts:
            signals = (own, symbols[tile], sent.signal)
            if on_air is None:
                decision = link.receive(*signals)
            else:
                decision = link.decide(link.reception(*signals, on_air=on_air[tile]))
            counts.update(score(decision, own.bits, sent, link.power.relay))
        tiles.append(counts)
    whole = Counts(runs)
    for name in dict.fromkeys(name for tile in tiles for name in tile):
        zeros = torch.zeros(step, device=symbols.device)
        whole[name] = torch.cat([tile.get(name, zeros[: tile.runs]) for tile in tiles])
    return whole
