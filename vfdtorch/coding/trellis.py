"""The forward-backward recursion in torch ops, on log weights with the batch as last axis."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import torch
from torch import Tensor

from vfdtorch.coding.convolutional import ConvolutionalCode
from vfdtorch.tensors import bit_costs

LLR_LIMIT = 1e18
# Stands for log 0. Minus infinity would make the gradient of logaddexp NaN, and this
# lies so far below any sum of clipped LLRs that its exponential is zero all the same.
LOG_ZERO = -(LLR_LIMIT**2)

Plus = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True)
class _Tables:
    labels: list[tuple[int, ...]]
    # Both directions run as one recursion over 2 S states: [two ways in, direction, state].
    previous: Tensor
    label: Tensor
    # The branches as [those that share a label, label].
    start: Tensor
    end: Tensor


@lru_cache(maxsize=64)
def _tables(code: ConvolutionalCode, device: torch.device) -> _Tables:
    labels = sorted({branch.label for branch in code.branches})
    rank = {label: i for i, label in enumerate(labels)}
    forward = sorted((b.end, b.start, rank[b.label]) for b in code.branches)
    backward = sorted(
        (b.start, code.states + b.end, len(labels) + rank[b.label]) for b in code.branches
    )
    grouped = sorted((rank[b.label], b.start, b.end) for b in code.branches)

    def column(rows: list[tuple[int, int, int]], which: int, groups: int) -> Tensor:
        with torch.inference_mode(False):  # The cached tables may serve a backward pass later.
            table = torch.tensor([row[which] for row in rows], device=device)
            return table.view(groups, -1).T.flatten()

    return _Tables(
        labels,
        *(column(forward + backward, which, 2 * code.states) for which in (1, 2)),
        *(column(grouped, which, len(labels)) for which in (1, 2)),
    )


def decode_trellis(
    code: ConvolutionalCode,
    llrs: Sequence[Tensor | None],
    wanted: Iterable[int],
    max_log: bool = False,
) -> list[Tensor]:
    """Extrinsic LLRs of the `wanted` streams, each [steps, frames].

    Stream 0 is the encoder's input and the others are its outputs. `llrs` holds what is
    known of each, or None.
    """
    like = next(llr for llr in llrs if llr is not None)
    plus: Plus = torch.maximum if max_log else torch.logaddexp
    tables = _tables(code, like.device)
    costs = {i: bit_costs(llr) for i, llr in enumerate(llrs) if llr is not None}

    def terms(label: tuple[int, ...], without: int = -1) -> list[Tensor]:
        return [cost[label[i]] for i, cost in costs.items() if i != without]

    weights = torch.stack([reduce(torch.add, terms(label)) for label in tables.labels], 1)
    start = like.new_zeros(2, code.states, like.shape[1])
    start[: 2 if code.tail else 1, 1:] = LOG_ZERO
    metrics = _scan(tables, plus, start, torch.cat([weights, weights.flip(0)], 1))
    alpha, beta = metrics.unbind(1)
    paths = alpha.index_select(1, tables.start) + beta.flip(0).index_select(1, tables.end)
    by_label = _total(plus, paths.unflatten(1, (-1, len(tables.labels))), 1).unbind(1)

    def weight_of(stream: int, bit: int) -> Tensor:
        parts = [
            reduce(torch.add, terms(label, stream), path)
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


def _step(tables: _Tables, plus: Plus, metrics: Tensor, weights: Tensor) -> Tensor:
    """Metrics [2, S, ...] over one step with weights [2 * labels, ...], not yet normalised."""
    ways = metrics.flatten(0, 1).index_select(0, tables.previous)
    ways = ways + weights.index_select(0, tables.label)
    return plus(*ways.view(2, *metrics.shape).unbind(0))


def _walk(tables: _Tables, plus: Plus, start: Tensor, weights: Tensor) -> Tensor:
    """The metrics before each step."""
    metrics = [start]
    for step in weights.unbind(0)[:-1]:
        metrics.append(_normalised(_step(tables, plus, metrics[-1], step)))
    return torch.stack(metrics)


def _worth_blocking(steps: int, start: Tensor) -> bool:
    """Blocks cost S + 1 times the arithmetic, which pays while calls dominate the time."""
    _, states, frames = start.shape
    return steps >= 32 and 0 < states * states * frames <= (2048 if start.is_cpu else 1 << 18)


def _scan(tables: _Tables, plus: Plus, start: Tensor, weights: Tensor) -> Tensor:
    """`_walk`, in about 2.8 sqrt(steps) sequential steps where that is faster.

    The frame is cut into blocks. All blocks find their state-to-state weights at once,
    a short recursion joins them, and all are then walked at once from their true starts.
    """
    steps, states = len(weights), start.shape[1]
    if not _worth_blocking(steps, start):
        return _walk(tables, plus, start, weights)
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
    metrics = _walk(tables, plus, torch.stack(starts, 2), blocked)
    return metrics.permute(3, 0, 1, 2, 4).flatten(0, 1)[:steps]
