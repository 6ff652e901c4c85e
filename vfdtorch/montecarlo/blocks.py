"""Simulate one block of runs for several curves, doing once what they share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.links import Gains
from vfdtorch.describe import describe, digest
from vfdtorch.destination import Decision
from vfdtorch.draws import EVALUATION, Draws, Streams
from vfdtorch.montecarlo.records import Block
from vfdtorch.montecarlo.sweep import Job
from vfdtorch.network import Link, Relayed
from vfdtorch.tensors import count

# Raise it when a release changes the draws or corrects a result, so old counts are not mixed in.
MODEL_REVISION = 1
_MAX_BLOCK_RUNS = 128
_MAX_BLOCK_BITS = 1 << 25


def block_runs(link: Link) -> int:
    """Smaller blocks for very long runs keep the memory bounded."""
    return max(1, min(_MAX_BLOCK_RUNS, _MAX_BLOCK_BITS // (link.frames * link.code.coded_bits)))


def settings_of(link: Link, runs_per_block: int) -> dict[str, Any]:
    """Everything that decides a curve's counts, under the names of the config's keys."""
    parts = ("code", "modulation", "channel", "relay", "destination", "frames")
    return {
        "revision": MODEL_REVISION,
        "scheme": {"selector": describe(link.selector)},
        **{part: describe(getattr(link, part)) for part in parts},
        "sweep": {"block_runs": runs_per_block},
    }


class BlockSimulator:
    def __init__(
        self,
        links: Mapping[str, Link],
        seed: int,
        runs_per_block: int,
        device: torch.device,
        purpose: int = EVALUATION,
    ) -> None:
        self.links, self.seed, self.runs_per_block = links, seed, runs_per_block
        self.device, self.purpose = device, purpose
        self._keys = {task: _stage_keys(link) for task, link in links.items()}

    @torch.no_grad()
    def __call__(self, job: Job) -> list[Block]:
        latest: dict[int, tuple[tuple[str, ...], Any]] = {}
        # In this order, curves that share a stage are neighbours, so one result of each is kept.
        return [self._block(job, task, latest) for task in sorted(job.tasks, key=self._keys.get)]  # type: ignore[arg-type]

    def _block(self, job: Job, task: str, latest: dict[int, Any]) -> Block:
        link, keys = self.links[task], self._keys[task]
        streams = Streams(self.seed, job.snr_db, job.block, self.purpose)

        def stage(depth: int, compute: Callable[[], Any]) -> Any:
            if depth not in latest or latest[depth][0] != keys[:depth]:
                latest.pop(depth, None)
                latest[depth] = (keys[:depth], compute())
            return latest[depth][1]

        mean_snr = link.channel.mean_snr(job.snr_db, link.frames)
        true, weights = link.fades(streams, self.runs_per_block) * np.sqrt(mean_snr), None
        whole = link.gains(streams, true, mean_snr)
        gains = Gains(*(x[:, : job.runs].to(self.device) for x in whole))
        draws: Draws = stage(1, lambda: link.draw_around(streams, gains).to(self.device))
        draws = draws._replace(gains=gains)
        symbols = stage(2, lambda: link.transmit(draws))
        relayed = stage(3, lambda: link.run_relays(draws, symbols))
        decision = link.receive(draws, symbols, relayed.signal)
        counted = _count(draws.bits, relayed, decision, weights)
        return Block(task, self.seed, job.snr_db, job.block, job.runs, *counted)


def _stage_keys(link: Link) -> tuple[str, ...]:
    """What the bits and noise, the source's symbols and the relays' signal each depend on."""
    stages = (
        (link.frames, link.code.info_bits, link.symbols),
        (link.code, link.modulation),
        (link.channel, link.relay, link.selector),
    )
    return tuple(digest(describe(stage)) for stage in stages)


def _count(
    bits: Tensor, relayed: Relayed, decision: Decision, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, tuple[float, ...]]:
    errors = count((decision.info < 0).view(torch.uint8) ^ bits).cpu().numpy()
    failed = np.flatnonzero(errors.any(1))
    listed = np.stack([failed, errors[failed].sum(1), (errors[failed] > 0).sum(1)]).astype(np.int32)

    size, sent = relayed.sent[0].numel(), count(relayed.sent).sum(1)
    missed = false_alarms = sent * torch.nan
    if decision.silent is not None:
        false_alarms = count(decision.silent & relayed.sent).sum(1)
        missed = size - sent - (count(decision.silent).sum(1) - false_alarms)
    counts = np.stack([x.cpu().numpy() for x in (sent, relayed.wrong, missed, false_alarms)])
    weight = np.ones(len(bits)) if weights is None else weights[: len(bits)]
    shares = (float(weight.sum()), *((counts * weight).sum(1) / size).tolist())
    return listed, None if weights is None else weight[failed], shares
