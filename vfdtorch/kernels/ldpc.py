"""The LDPC decoder as a kernel, with its backward pass: how frames enter and leave the lanes."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from vfdtorch.kernels.ldpc_graph import Graph, Shape
from vfdtorch.kernels.quality import by_quality
from vfdtorch.kernels.tables import MESSAGE_LIMIT, Ldpc
from vfdtorch.kernels.vector.control import (
    Variable,
    each_group,
    each_share,
    loop,
    loop_while,
    spare_registers,
    when,
)
from vfdtorch.kernels.vector.launch import launch
from vfdtorch.kernels.vector.memory import Array, Picks, Scratch, from_lanes, to_lanes
from vfdtorch.kernels.vector.values import Value, index, vector


def forward(code: Ldpc, llr: Tensor, *tables: Any) -> list[Tensor]:
    lengths = (len(tables[-1]), llr.shape[-1] if code.coded else 0)
    info, coded = (llr.new_empty(*llr.shape[:-1], x) for x in lengths)
    _launch(_forward, code, llr, tables, (info, coded if code.coded else None), ())
    return [info, coded]


def backward(
    code: Ldpc, gradients: Sequence[Any], needs: Sequence[bool], llr: Tensor, *tables: Any
) -> list[Tensor | None]:
    """Decodes each group of frames again, and keeps only that group's messages."""
    scales, edges = tables[:2]
    factors = 0 if scales is None else scales.numel()
    of_llr = llr.new_empty(llr.shape)
    of_scales = llr.new_empty(*llr.shape[:-1], factors) if needs[1] else None
    data = (gradients[0], gradients[1] if code.coded else None, of_llr, of_scales)
    sizes = (code.iterations, code.iterations * len(edges), factors, *[code.columns + 1] * 2)
    _launch(_backward, code, llr, tables, data, sizes)
    if of_scales is not None:
        of_scales = of_scales.reshape(-1, factors).sum(0).view(scales.shape).to(scales.dtype)
    return [of_llr, of_scales, None, None, None]


def _launch(
    body: Callable[..., None], code: Ldpc, llr: Tensor, tables: Any, data: Any, sizes: Any
) -> None:
    scales, edges, sent, info = tables
    # The worst frames go first, so that the lanes end at about the same time.
    order = by_quality(llr) if code.stop_llr is not None or code.stop_on_syndrome else None
    degrees: Counter[int] = Counter()
    for degree, count in code.layers:
        degrees[degree] += count
    shape = Shape(tuple(degrees.items()), code.stop_llr, code.stop_on_syndrome, code.min_sum)
    stages, factors = (0, None) if scales is None else (len(scales), scales.flatten())
    graph = [len(info), code.columns, stages, factors, edges, info]
    graph += [Scratch(x, llr.dtype) for x in (code.columns + 1, code.columns + 1, len(edges))]
    counts = (math.prod(llr.shape[:-1]), len(sent), code.iterations)
    buffers = [Scratch(x, llr.dtype) for x in sizes]
    launch(body, llr.dtype, *counts, order, llr, sent, *graph, *data, *buffers, shape=shape)


@dataclass
class _Columns:
    """A buffer by column, as the bits that a table lists, and less `minus` when it is read."""

    table: Array
    buffer: Array
    minus: Array | None = None

    def __getitem__(self, t: Value) -> Value:
        column = self.table.integer(t)
        return self.buffer[column] - (0 if self.minus is None else self.minus[column])

    def __setitem__(self, t: Value, x: Value) -> None:
        self.buffer[self.table.integer(t)] = x


def _clip(x: Value) -> Value:
    """As torch does, it lets NaN through. A negative zero would count as a one in the syndrome."""
    return vector(MESSAGE_LIMIT).minimum(vector(-MESSAGE_LIMIT).maximum(x)) + 0


def _clear(buffer: Array, length: Value) -> None:
    with loop(length) as t:
        buffer[t] = vector(0)


def _forward(frames: Value, n: Value, iterations: Value, *arrays: Any, shape: Shape) -> None:
    """A lane takes the next frame as soon as its own has stopped."""
    spare_registers()
    order, llr, sent, *parts, info, coded = arrays
    graph = Graph(shape, *parts)
    heard, posteriors = graph.heard, graph.posteriors
    with each_share(frames) as (group, count):
        _clear(heard, graph.columns)  # The bits that are not sent stay at zero.
        busy = Variable(vector(0) > 0)
        taken, offsets, made = (Variable(vector(0)) for _ in range(3))
        with loop_while(lambda: (busy.value | (taken.value < count.spread())).any()):
            begun = busy.value
            free = vector(0).where(begun, 1)
            next_up = taken.value + free.cumsum() - 1
            fresh = ~begun & (next_up < count.spread())
            taken.value += free.sum()
            offsets.value = next_up.where(fresh, offsets.value)
            picks = Picks(group, frames, order, offsets.value)
            with when(fresh.any()):
                to_lanes(llr, picks, n, _Columns(sent, heard), _clip)
                with loop(graph.columns + 1) as column:
                    # Without the sum, LLVM makes this a masked store, which is slow on AVX2.
                    posteriors[column] = (posteriors[column] + 0).where(begun, heard[column])
            made.value = made.value.where(begun, 0)
            graph.iterate(graph.scales_by_lane(made.value), begun)
            made.value += 1
            busy.value = (begun | fresh) & graph.unsure() & (made.value < iterations.spread())
            picks = picks._replace(only=(stopped := (begun | fresh) & ~busy.value))
            with when(stopped.any()):
                from_lanes(_Columns(graph.info, posteriors), picks, graph.k, info, _clip)
                if coded is not None:
                    from_lanes(_Columns(sent, posteriors, heard), picks, n, coded, _clip)


def _backward(frames: Value, n: Value, iterations: Value, *arrays: Any, shape: Shape) -> None:
    spare_registers()
    order, llr, sent, *parts, of_info, of_coded, of_llr, of_scales = arrays[:-5]
    ran, kept, scale_flow, info_flow, coded_flow = arrays[-5:]
    graph = Graph(shape, *parts)
    heard, posteriors, columns = graph.heard, graph.posteriors, graph.columns + 1

    def through_clip(gradient: Value, x: Value) -> Value:
        return gradient.where(x.abs() <= MESSAGE_LIMIT, 0)

    with each_group(frames) as group:
        picks = Picks(group, frames, order)
        for buffer in (heard, info_flow, coded_flow):
            _clear(buffer, columns)
        _clear(scale_flow, 2 * graph.stages)
        to_lanes(llr, picks, n, _Columns(sent, heard), _clip)
        with loop(columns) as column:
            posteriors[column] = heard[column]
        unsure, done = Variable(vector(1) > 0), Variable(index(0))
        with loop_while(lambda: unsure.value.any() & (done.value < iterations)):
            i, running = done.value, unsure.value
            ran[i] = vector(1).where(running, 0)
            graph.iterate(graph.scales_of(i), i.spread() > 0, running, kept.shifted(i * graph.size))
            unsure.value, done.value = graph.unsure(), i + 1

        if of_info is not None:
            to_lanes(of_info, picks, graph.k, _Columns(graph.info, info_flow))
        if of_coded is not None:
            to_lanes(of_coded, picks, n, _Columns(sent, coded_flow))
        with loop(columns) as column:
            x = posteriors[column]
            coded_flow[column] = of_extrinsic = through_clip(coded_flow[column], x - heard[column])
            posteriors[column] = through_clip(info_flow[column], x) + of_extrinsic
        graph.pull_back(done.value, ran, kept, scale_flow)
        to_lanes(llr, picks, n, _Columns(sent, heard))
        with loop(columns) as column:
            posteriors[column] = through_clip(
                posteriors[column] - coded_flow[column], heard[column]
            )
        from_lanes(_Columns(sent, posteriors), picks, n, of_llr)
        if of_scales is not None:
            from_lanes(scale_flow, picks, 2 * graph.stages, of_scales)
