"""The forward-backward recursion in torch ops, on log weights with the batch as last axis."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, chain, pairwise
from typing import Any

import torch
from torch import Tensor

from vfdtorch.coding.convolutional import ConvolutionalCode
from vfdtorch.core.tensors import bit_costs, log_add, tensor_cache
from vfdtorch.kernels.tables import LLR_LIMIT as LLR_LIMIT
from vfdtorch.kernels.tables import LOG_ZERO

Plus = Callable[[Tensor, Tensor], Tensor]
Costs = dict[int, tuple[Tensor, Tensor]]  # By stream, the log weights of bit 0 and bit 1.
Metrics = Iterator[tuple[Tensor, Tensor]]
_STRETCH = 1 << 18


@dataclass(frozen=True)
class _Tables:
    labels: list[tuple[int, ...]]
    # Labels that differ only in unknown bits have one weight. Each is its (stream, bit) pairs.
    distinct: list[tuple[tuple[int, int], ...]]
    # Both directions run as one recursion over 2 S states: [two ways in, direction, state].
    previous: Tensor
    weight: Tensor
    # The branches as [those that share a label, label].
    start: Tensor
    end: Tensor


@tensor_cache
def _tables(code: ConvolutionalCode, known: tuple[int, ...], device: torch.device) -> _Tables:
    labels = sorted({branch.label for branch in code.branches})
    keys = {label: tuple((i, label[i]) for i in known) for label in labels}
    distinct = sorted(set(keys.values()))
    rank = {label: distinct.index(key) for label, key in keys.items()}
    forward = sorted((b.end, b.start, rank[b.label]) for b in code.branches)
    backward = sorted(
        (b.start, code.states + b.end, len(distinct) + rank[b.label]) for b in code.branches
    )
    grouped = sorted((b.label, b.start, b.end) for b in code.branches)

    def column(rows: list[Any], which: int, groups: int) -> Tensor:
        table = torch.tensor([row[which] for row in rows], device=device)
        return table.view(groups, -1).T.flatten()

    return _Tables(
        labels,
        distinct,
        *(column(forward + backward, which, 2 * code.states) for which in (1, 2)),
        *(column(grouped, which, len(labels)) for which in (1, 2)),
    )


def decode_trellis(
    code: ConvolutionalCode,
    llrs: Sequence[Tensor | None],
    wanted: Sequence[int],
    max_log: bool = False,
) -> list[Tensor]:
    """Extrinsic LLRs of the `wanted` streams, each [steps, frames].

    Stream 0 is the encoder's input and the others are its outputs. `llrs` holds what is
    known of each, or None.
    """
    known = {i: llr for i, llr in enumerate(llrs) if llr is not None}
    like = next(iter(known.values()))
    plus: Plus = torch.maximum if max_log else log_add
    tables = _tables(code, tuple(known), like.device)
    start = like.new_zeros(2, code.states, like.shape[1])
    start[: 2 if code.tail else 1, 1:] = LOG_ZERO
    blocked = _worth_blocking(len(like), start)
    # On a CPU, a large batch goes by stretches of steps that stay in the cache.
    stretch = len(like) if blocked or not like.is_cpu else max(1, _STRETCH // (start.numel() + 1))
    pieces = zip(*(llr.split(stretch) for llr in known.values()), strict=True)
    costs = [dict(zip(known, map(bit_costs, piece), strict=True)) for piece in pieces]
    weights = [
        torch.stack([reduce(torch.add, [x[i][b] for i, b in key]) for key in tables.distinct], 1)
        for x in costs
    ]
    metrics = (_blocked_scan if blocked else _scan)(tables, plus, start, weights)
    found = [_extrinsics(tables, plus, wanted, x, *m) for x, m in zip(costs, metrics, strict=True)]
    return [torch.cat(stream) for stream in zip(*found, strict=True)]


def _extrinsics(
    tables: _Tables, plus: Plus, wanted: Sequence[int], costs: Costs, alpha: Tensor, beta: Tensor
) -> list[Tensor]:
    paths = alpha.index_select(1, tables.start) + beta.index_select(1, tables.end)
    by_label = _total(plus, paths.unflatten(1, (-1, len(tables.labels))), 1).unbind(1)

    def weight_of(stream: int, bit: int) -> Tensor:
        parts = [
            reduce(torch.add, [x[label[i]] for i, x in costs.items() if i != stream], path)
            for label, path in zip(tables.labels, by_label, strict=True)
            if label[stream] == bit
        ]
        return reduce(plus, parts)

    return [weight_of(stream, 0) - weight_of(stream, 1) for stream in wanted]


def _total(plus: Plus, x: Tensor, dim: int) -> Tensor:
    """Reduce an axis whose length is a power of two."""
    while x.shape[dim] > 1:
        x = plus(*x.chunk(2, dim))
    return x.squeeze(dim)


def _normalised(metrics: Tensor) -> Tensor:
    # The shift cancels in every output, so it needs no gradient.
    return metrics - metrics.detach().amax(1, keepdim=True)


def _by_way(tables: _Tables, ahead: Tensor, behind: Tensor) -> Tensor:
    """The weights of each way into each state, for steps from both ends: [steps, 4 S, frames]."""
    return torch.cat([ahead, behind.flip(0)], 1).index_select(1, tables.weight)


def _step(tables: _Tables, plus: Plus, metrics: Tensor, weights: Tensor) -> Tensor:
    """Metrics [2, S, ...] over one step with weights [4 S, ...], not yet normalised."""
    ways = metrics.flatten(0, 1).index_select(0, tables.previous) + weights
    return plus(*ways.view(2, *metrics.shape).unbind(0))


def _walk(tables: _Tables, plus: Plus, start: Tensor, weights: Iterable[Tensor]) -> list[Tensor]:
    """The metrics before each step."""
    metrics = [start]
    for step in weights:
        metrics.append(_normalised(_step(tables, plus, metrics[-1], step)))
    return metrics[:-1]


def _scan(tables: _Tables, plus: Plus, start: Tensor, weights: list[Tensor]) -> Metrics:
    """Alpha and beta of each stretch, one step after another."""
    sizes = [len(x) for x in weights]
    mirrored = torch.cat(weights).split(sizes[::-1])[::-1]
    ways = (_by_way(tables, *pair).unbind(0) for pair in zip(weights, mirrored, strict=True))
    metrics = _walk(tables, plus, start, chain.from_iterable(ways))
    backward = metrics[::-1]
    for first, stop in pairwise(accumulate(sizes, initial=0)):
        yield torch.stack(metrics[first:stop])[:, 0], torch.stack(backward[first:stop])[:, 1]


def _worth_blocking(steps: int, start: Tensor) -> bool:
    """Blocks cost S + 1 times the arithmetic, which is worth it while call overhead dominates."""
    _, states, frames = start.shape
    return steps >= 32 and 0 < states * states * frames <= (2048 if start.is_cpu else 1 << 18)


def _blocked_scan(tables: _Tables, plus: Plus, start: Tensor, whole: list[Tensor]) -> Metrics:
    """`_scan` of one stretch, in about 2.8 sqrt(steps) sequential steps.

    The frame is cut into blocks. All blocks find their state-to-state weights at once,
    a short recursion joins them, and all are then walked at once from their true starts.
    """
    weights = _by_way(tables, whole[0], whole[0])
    steps, states = len(weights), start.shape[1]
    length = math.isqrt(steps // 2)
    blocks = -(-steps // length)
    padded = torch.nn.functional.pad(weights, (0, 0, 0, 0, 0, blocks * length - steps))
    blocked = padded.unflatten(0, (blocks, length)).permute(1, 2, 0, 3).contiguous()

    identity = (1 - torch.eye(states, dtype=start.dtype, device=start.device)) * LOG_ZERO
    transfer = identity[None, :, :, None, None].expand(2, -1, -1, *blocked.shape[2:])
    for step in blocked.unsqueeze(2).unbind(0):  # transfer: [2, to, from, block, frame]
        transfer = _step(tables, plus, transfer, step)
        transfer = transfer - transfer.detach().amax((1, 2), keepdim=True)
    starts = [start]
    for block in transfer.unbind(3)[:-1]:
        starts.append(_normalised(_total(plus, block + starts[-1].unsqueeze(1), 2)))
    metrics = torch.stack(_walk(tables, plus, torch.stack(starts, 2), blocked.unbind(0)))
    alpha, beta = metrics.permute(3, 0, 1, 2, 4).flatten(0, 1)[:steps].unbind(1)
    yield alpha, beta.flip(0)
