"""Simulate one block of runs for several curves, doing once what they share."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.links import Gains
from vfdtorch.draws import Draws, Streams
from vfdtorch.montecarlo.importance import Proposal
from vfdtorch.montecarlo.records import Block
from vfdtorch.montecarlo.sweep import Job, Sweep
from vfdtorch.montecarlo.tasks import Task
from vfdtorch.montecarlo.tasks import block_runs as block_runs
from vfdtorch.network import Link, Relayed
from vfdtorch.seeding import seeded_globals
from vfdtorch.tensors import count, count_differences, negative

_TILE_SYMBOLS = 660_000


def settings_of(link: Link, runs_per_block: int, sweep: Sweep) -> dict[str, Any]:
    return Task(link).settings(runs_per_block, sweep)


class BlockSimulator:
    def __init__(
        self,
        links: Mapping[str, Link | Task],
        seed: int,
        runs_per_block: int,
        device: torch.device,
        purpose: int,
        sweep: Sweep,
    ) -> None:
        self.tasks = {name: x if isinstance(x, Task) else Task(x) for name, x in links.items()}
        self.seed, self.runs_per_block = seed, runs_per_block
        self.device, self.purpose, self.weighted = device, purpose, sweep.importance_sampling
        self._keys = {name: _stage_keys(task) for name, task in self.tasks.items()}

    @torch.no_grad()
    def __call__(self, job: Job) -> list[Block]:
        latest: dict[int, tuple[object, Any]] = {}
        # In this order, curves that share a stage are neighbours, so one result of each is kept.
        return [self._block(job, task, latest) for task in sorted(job.tasks, key=self._keys.get)]  # type: ignore[arg-type]

    def _block(self, job: Job, task: str, latest: dict[int, Any]) -> Block:
        link, keys = self.tasks[task].link, self._keys[task]
        streams = Streams(self.seed, job.snr_db, job.block, self.purpose)

        def seeded(stage: object) -> AbstractContextManager[None]:
            if self.tasks[task].built_in:
                return nullcontext()
            return seeded_globals(streams.generator(f"parts {stage}"), self.device)

        def shared(place: int, key: object, compute: Callable[[], Any]) -> Any:
            if place not in latest or latest[place][0] != key:
                latest.pop(place, None)
                with seeded(place):
                    latest[place] = (key, compute())
            return latest[place][1]

        key = self.tasks[task].key("channel", "modulation", "frames")
        gains, weights = shared(0, key, lambda: self._gains(link, streams, job.runs))
        draws: Draws = shared(1, keys[:1], lambda: link.draw_around(streams, gains).to(self.device))
        draws = draws._replace(gains=gains)
        symbols = shared(2, keys[:2], lambda: link.transmit(draws))
        relayed = shared(3, keys[:3], lambda: link.run_relays(draws, symbols))
        # On a CPU the destination takes a few runs at a time, which then stay in the cache.
        step = max(1, _TILE_SYMBOLS // symbols[0].numel()) if symbols.is_cpu else job.runs
        tiles = [slice(first, first + step) for first in range(0, job.runs, step)]
        with seeded("destination"):
            counts = torch.cat([_receive(link, draws, symbols, relayed, x) for x in tiles], 1)
        self.tasks[task].warn_of_state()
        record = _record(counts.cpu().numpy(), weights, symbols[0].numel())
        return Block(task, self.seed, job.snr_db, job.block, job.runs, *record)

    def _gains(self, link: Link, streams: Streams, runs: int) -> tuple[Gains, np.ndarray | None]:
        """Drawn for the whole block, so that its first runs do not depend on how many are used."""
        mean_snr = link.channel.mean_snr(streams.snr_db, link.frames)
        true, weights = link.fades(streams, self.runs_per_block) * np.sqrt(mean_snr), None
        if self.weighted:
            proposal = Proposal(link.channel.fading, link.modulation, mean_snr)
            true = proposal.draw(streams.generator("proposal"), true)
            weights = proposal.weights(true)
        whole = link.gains(streams, true, mean_snr)
        return Gains(*(x[:, :runs].to(self.device) for x in whole)), weights


def _stage_keys(task: Task) -> tuple[str, ...]:
    """What the bits and noise, the source's symbols and the relays' signal each depend on."""
    link = task.link
    sizes = f"{task.key('frames')} {link.code.info_bits} {link.symbols}"
    return sizes, task.key("code", "modulation"), task.key("channel", "relay", "selector")


def _receive(link: Link, draws: Draws, symbols: Tensor, relayed: Relayed, runs: slice) -> Tensor:
    """[6, runs]: bit errors, frame errors, and symbols sent, wrong, missed and falsely silent."""
    draws, (signal, mask, wrong) = draws.of_runs(runs), (x[runs] for x in relayed)
    info, silent = link.receive(draws, symbols[runs], signal)
    errors, sent = count_differences(negative(info), draws.bits)[..., 0], count(mask).sum((1, 2))
    missed = false_alarms = torch.full_like(sent, -1)
    if silent is not None:
        false_alarms = count(silent & mask).sum((1, 2))
        missed = mask[0].numel() - sent - (count(silent).sum((1, 2)) - false_alarms)
    return torch.stack([errors.sum(1), (errors > 0).sum(1), sent, wrong, missed, false_alarms])


def _record(
    counts: np.ndarray, weights: np.ndarray | None, symbols: int
) -> tuple[np.ndarray, np.ndarray | None, tuple[float, ...]]:
    failed = np.flatnonzero(counts[0])
    listed = np.stack([failed, *counts[:2, failed]]).astype(np.int32)
    weight = np.ones(counts.shape[1]) if weights is None else weights[: counts.shape[1]]
    known = np.where(counts[2:] < 0, np.nan, counts[2:])
    shares = (float(weight.sum()), *((known * weight).sum(1) / symbols).tolist())
    return listed, None if weights is None else weight[failed], shares
