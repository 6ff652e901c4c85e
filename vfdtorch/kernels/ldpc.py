"""Layered belief propagation as a kernel, with its backward pass. Each lane has one frame."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from vfdtorch.kernels.quality import by_quality
from vfdtorch.kernels.tables import MESSAGE_LIMIT, Ldpc, parities
from vfdtorch.kernels.vector.control import Variable, each_group, loop, when
from vfdtorch.kernels.vector.gradients import or_zero, pull, recording, tracked
from vfdtorch.kernels.vector.launch import launch
from vfdtorch.kernels.vector.memory import Array, Picks, Scratch, from_lanes, to_lanes
from vfdtorch.kernels.vector.values import Value, index, log_ratio, vector

Degrees = tuple[tuple[int, int], ...]  # Each degree, and the number of its checks.


def forward(code: Ldpc, llr: Tensor, *tables: Any) -> list[Tensor]:
    posterior = llr.new_empty(llr.shape)
    _launch(_forward, code, llr, tables, (posterior,), ())
    return [posterior]


def backward(
    code: Ldpc, gradients: Sequence[Any], needs: Sequence[bool], llr: Tensor, *tables: Any
) -> list[Tensor | None]:
    """Decodes each group of frames again, and keeps only that group's messages."""
    (scales, edges, _), stages = tables, 2 * code.iterations
    of_llr = llr.new_empty(llr.shape)
    of_scales = llr.new_empty(*llr.shape[:-1], stages) if needs[1] else None
    sizes = (code.iterations * len(edges), stages)
    _launch(_backward, code, llr, tables, (gradients[0], of_llr, of_scales), sizes)
    if of_scales is not None:
        of_scales = of_scales.reshape(-1, stages).sum(0).view(scales.shape).to(scales.dtype)
    return [of_llr, of_scales, None, None]


def _launch(
    body: Callable[..., None], code: Ldpc, llr: Tensor, tables: Any, data: Any, sizes: Any
) -> None:
    (scales, edges, info), columns = tables, llr.shape[-1]
    order = None if code.stop_llr is None else by_quality(llr)
    degrees: Counter[int] = Counter()
    for degree, count in code.layers:
        degrees[degree] += count
    counts = (math.prod(llr.shape[:-1]), columns, len(info), code.iterations)
    inputs = (order, llr, None if scales is None else scales.flatten(), edges, info)
    buffers = [
        Scratch(x, llr.dtype) for x in (columns, columns, len(edges), code.iterations, *sizes)
    ]
    constants = {"degrees": tuple(degrees.items()), "stop_llr": code.stop_llr}
    launch(body, llr.dtype, *counts, *inputs, *data, *buffers, **constants)


def _answers(rests: list[Value], scales: list[Value]) -> list[Value]:
    """A check's message to each of its bits, from what the rest of the graph says of them."""
    pairs = []
    for rest in rests:
        x = (rest * scales[0] if scales else rest).clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)
        small = x.where(x < 0, -x).exp()
        pairs.append((small.where(x < 0, 1), small.where(x >= 0, 1)))
    answers = [log_ratio(*pair) for pair in parities(pairs)]
    return [x * scales[1] for x in answers] if scales else answers


@dataclass
class _Graph:
    """`heard` and `posteriors` are by column, `messages` by edge, and `running` by iteration."""

    k: Value
    columns: Value
    scales: Array | None
    edges: Array
    info: Array
    heard: Array
    posteriors: Array
    messages: Array
    running: Array
    degrees: Degrees
    stop_llr: float | None

    @property
    def size(self) -> int:
        return sum(degree * count for degree, count in self.degrees)

    def checks(self, descending: bool = False) -> Iterator[list[tuple[Value, Value]]]:
        """Each check's (edge, column) pairs."""
        first, groups = 0, []
        for degree, count in self.degrees:
            groups.append((first, degree, count))
            first += degree * count
        for first, degree, count in reversed(groups) if descending else groups:
            with loop(count) as turn:
                start = (count - 1 - turn if descending else turn) * degree + first
                yield [(start + j, self.edges.integer(start + j)) for j in range(degree)]

    def scales_of(self, i: Value) -> list[Value]:
        return [] if self.scales is None else [self.scales.broadcast(2 * i + j) for j in range(2)]

    def iterate(self, iterations: Value, kept: Array | None = None) -> Value:
        """Returns the number of iterations. `kept` gets all that entered the checks."""
        with loop(self.size) as edge:
            self.messages[edge] = vector(0)
        with loop(self.columns) as column:
            self.posteriors[column] = self.heard[column]
        unsure, done = Variable(vector(1) > 0), Variable(index(0))
        with loop(iterations) as i, when(unsure.value.any()):
            running, scales = unsure.value, self.scales_of(i)
            self.running[i] = vector(1).where(running, 0)
            for check in self.checks():
                old = [self.posteriors[column] for _, column in check]
                rests = [x - self.messages[edge] for x, (edge, _) in zip(old, check, strict=True)]
                steps = zip(check, old, rests, _answers(rests, scales), strict=True)
                for (edge, column), before, rest, answer in steps:
                    self.messages[edge] = answer
                    self.posteriors[column] = (rest + answer).where(running, before)
                    if kept is not None:
                        kept[i * self.size + edge] = rest
            if self.stop_llr is not None:
                unsure.value = self.least_sure(self.stop_llr) < self.stop_llr
            done.value = i + 1
        return done.value

    def least_sure(self, most: float) -> Value:
        """The smallest of the information bits' posteriors and all bits' extrinsics."""
        least = Variable(vector(most))
        with loop(self.k) as t:
            least.value = least.value.minimum(self.posteriors[self.info.integer(t)].abs())
        with when((least.value >= most).any()), loop(self.columns) as column:
            least.value = least.value.minimum((self.posteriors[column] - self.heard[column]).abs())
        return least.value

    def pull_back(self, done: Value, kept: Array, of_scales: Array) -> None:
        """From the gradient of the posteriors, in their buffer, to that of the input there."""
        with loop(self.size) as edge:
            self.messages[edge] = vector(0)
        with loop(done) as turn:
            i = done - 1 - turn
            running = self.running[i] > 0
            for check in self.checks(descending=True):
                rests = [tracked(kept[i * self.size + edge]) for edge, _ in check]
                scales = list(map(tracked, self.scales_of(i)))
                with recording() as tape:
                    answers = _answers(rests, scales)
                given = [
                    (self.posteriors[x] + self.messages[edge]).where(running, 0)
                    for edge, x in check
                ]
                found = pull(tape, zip(answers, given, strict=True), [*rests, *scales])
                for (edge, column), through in zip(check, found, strict=False):
                    self.posteriors[column] = gradient = self.posteriors[column] + or_zero(through)
                    self.messages[edge] = (-gradient).where(running, 0)
                for j, of_scale in enumerate(found[len(check) :]):
                    of_scales[2 * i + j] += or_zero(of_scale)


def _forward(
    frames: Value, columns: Value, k: Value, iterations: Value, *arrays: Any, **code: Any
) -> None:
    order, llr, scales, edges, info, out, heard, posteriors, messages, running = arrays
    graph = _Graph(k, columns, scales, edges, info, heard, posteriors, messages, running, **code)
    with each_group(frames) as group:
        picks = Picks(group, frames, order)
        to_lanes(llr, picks, columns, heard)
        graph.iterate(iterations)
        from_lanes(posteriors, picks, columns, out)


def _backward(
    frames: Value, columns: Value, k: Value, iterations: Value, *arrays: Any, **code: Any
) -> None:
    order, llr, scales, edges, info, given, of_llr, of_scales = arrays[:8]
    heard, posteriors, messages, running, kept, scale_flow = arrays[8:]
    graph = _Graph(k, columns, scales, edges, info, heard, posteriors, messages, running, **code)
    with each_group(frames) as group:
        picks = Picks(group, frames, order)
        to_lanes(llr, picks, columns, heard)
        done = graph.iterate(iterations, kept)
        with loop(2 * iterations) as stage:
            scale_flow[stage] = vector(0)
        to_lanes(given, picks, columns, posteriors)
        graph.pull_back(done, kept, scale_flow)
        from_lanes(posteriors, picks, columns, of_llr)
        if of_scales is not None:
            from_lanes(scale_flow, picks, 2 * iterations, of_scales)
