"""The steps of the serial decoder, which its forward and backward kernels share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from vfdtorch.kernels.messages import LogRatios, Ratios
from vfdtorch.kernels.rings import UNKNOWN, Pair
from vfdtorch.kernels.tables import Trellis
from vfdtorch.kernels.trellis import Cell, Recursion
from vfdtorch.kernels.vector.control import Variable, loop, when
from vfdtorch.kernels.vector.memory import Array
from vfdtorch.kernels.vector.values import Value, index, vector


class Shape(NamedTuple):
    """What is fixed at compile time. `rest` is the codeword's length modulo `period`."""

    outer: Trellis
    accumulator: Trellis
    period: int
    rest: int
    stop_llr: float | None
    linear: bool

    @property
    def form(self) -> type[Ratios]:
        return Ratios if self.linear else LogRatios


class Flows(NamedTuple):
    """Buffers for the gradients of the like-named ones of `Stages`."""

    channel: Any = None
    messages: Any = None
    posteriors: Any = None
    scales: Any = None
    sent: Any = None


@dataclass
class _Broadcast(Array):
    """Single numbers, read as if they were a buffer of vectors."""

    numbers: Array

    def __getitem__(self, i: int | Value) -> Any:
        return self.numbers.broadcast(i)


@dataclass
class Stages:
    """Stage 2 i decodes the accumulator in iteration i, and stage 2 i + 1 the outer code.

    Messages are in the outer code's order. With `keep` every stage writes its own, for the
    backward pass. Otherwise each overwrites the other's. `running` holds each iteration's mask.
    A lane that has stopped keeps its posteriors. It keeps its messages only with `hold`.
    """

    shape: Shape
    k: Value
    permutation: Array
    channel: Array
    messages: Array
    posteriors: Array
    scales: Array | None
    running: Array
    hold: bool = True
    keep: bool = False
    flows: Flows = Flows()  # noqa: RUF009

    @property
    def n(self) -> Value:
        return (self.k + self.shape.outer.tail) * self.shape.outer.outputs

    def iterate(self, iterations: Value, alphas: Array) -> Value:
        """Decode until every lane has stopped, and return the number of iterations."""
        with loop(self.n) as t:
            self.messages[t] = vector(self.shape.form.ring.one)
        unsure, done = Variable(vector(1) > 0), Variable(index(0))
        with loop(iterations) as i, when(unsure.value.any()):
            self.running[i] = vector(1).where(unsure.value, 0)
            self.inner(i).run(alphas)
            self.outer(i).run(alphas)
            if self.shape.stop_llr is not None:
                unsure.value = self._unsure(self.shape.stop_llr)
            done.value = i + 1
        return done.value

    def _unsure(self, stop_llr: float) -> Value:
        """The lanes that must go on."""
        found = Variable(vector(0))
        with loop(self.k) as t:
            doubt = vector(1).where(self.shape.form.unsure(self.posteriors[t], stop_llr), 0)
            found.value = found.value.maximum(doubt)
        return found.value > 0

    def _held(self, fresh: Value, old: Value, running: Value) -> Value:
        return fresh.where(running, old) if self.hold else fresh

    def inner(self, i: Value) -> Recursion:
        old, new, running = self._before(2 * i), self._before(2 * i + 1), self.running[i] > 0

        def cells(t: Value, _: int) -> list[Cell]:
            prior = Cell(self.permutation.integer(t), old, new, self.flows.messages)
            return [prior, Cell(t, self.channel, None, self.flows.channel), self._scale(2 * i)]

        def results(t: Value, _: int, values: list[Any], pairs: Any, found: Any) -> list[Value]:
            return [self._held(self._message(found[0], values[-1]), values[0], running)]

        return self._accumulator(cells, results)

    def outer(self, i: Value) -> Recursion:
        old, new, running = self._before(2 * i + 1), self._before(2 * i + 2), self.running[i] > 0
        code, form = self.shape.outer, self.shape.form

        def cells(t: Value, _: int) -> list[Cell]:
            places = [t * code.outputs + j for j in range(code.outputs)]
            messages = [Cell(at, old, new, self.flows.messages) for at in places]
            posterior = Cell(t, self.posteriors, self.posteriors, self.flows.posteriors)
            return [posterior, *messages, self._scale(2 * i + 1)]

        def weights(values: list[Any], _: int) -> list[Pair]:
            return [UNKNOWN, *((None, x) for x in values[1:-1])]

        def results(t: Value, _: int, values: list[Any], pairs: Any, found: Any) -> list[Value]:
            fresh = [self._message(x, values[-1]) for x in found[1:]]
            messages = [
                self._held(x, old, running) for x, old in zip(fresh, values[1:-1], strict=True)
            ]
            return [form.from_pair(found[0]).where(running, values[0]), *messages]

        return Recursion(code, form.ring, self.k + code.tail, cells, weights, results)

    def sent(self, done: Value, target: Array) -> Recursion:
        """The extrinsics of the bits on the channel, after `done` iterations."""
        old = self._before(2 * done)

        def cells(t: Value, _: int) -> list[Cell]:
            return [
                Cell(self.permutation.integer(t), old, None, self.flows.messages),
                Cell(t, self.channel, None, self.flows.channel),
                Cell(t, None, target, self.flows.sent),
            ]

        def results(t: Value, phase: int, values: Any, pairs: Any, found: Any) -> list[Value]:
            return [self.shape.form.from_pair(found[2 if phase == self.shape.period - 1 else 1])]

        return self._accumulator(cells, results)

    def backwards(self, done: Value) -> Iterator[Recursion]:
        """The stages of the first `done` iterations, from the last to the first."""
        with loop(done) as turn:
            yield self.outer(done - 1 - turn)
            yield self.inner(done - 1 - turn)

    def _accumulator(self, cells: Any, results: Any) -> Recursion:
        shape = self.shape

        def weights(values: list[Any], phase: int) -> list[Pair]:
            prior, heard = (None, values[0]), (None, values[1])
            return [prior, UNKNOWN, heard] if phase == shape.period - 1 else [prior, heard, UNKNOWN]

        ring, phases = shape.form.ring, (shape.period, shape.rest)
        return Recursion(shape.accumulator, ring, self.n, cells, weights, results, *phases)

    def _before(self, stage: Value) -> Array:
        return self.messages.shifted(stage * self.n) if self.keep else self.messages

    def _scale(self, stage: Value) -> Cell:
        return Cell(stage, self.scales and _Broadcast(self.scales), None, self.flows.scales)

    def _message(self, pair: Pair, scale: Value | None) -> Value:
        form = self.shape.form
        return (
            form.from_pair(pair) if scale is None else form.from_llr(form.llr_of_pair(pair) * scale)
        )
