"""The steps of layered belief propagation, and their gradient. Each lane has one frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import xor
from typing import NamedTuple

from vfdtorch.kernels.tables import MESSAGE_LIMIT, of_the_others, parity
from vfdtorch.kernels.vector.control import Variable, loop, when
from vfdtorch.kernels.vector.gradients import or_zero, pull, recording, tracked
from vfdtorch.kernels.vector.memory import Array
from vfdtorch.kernels.vector.values import Value, fold, index, log_ratio, vector


class Shape(NamedTuple):
    """What a kernel is compiled for. `degrees` has each degree, and the number of its checks."""

    degrees: tuple[tuple[int, int], ...]
    stop_llr: float | None
    stop_on_syndrome: bool
    min_sum: bool


def _sum_product(llrs: list[Value]) -> list[Value]:
    pairs = []
    for llr in llrs:
        x = llr.clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)
        small = x.where(x < 0, -x).exp()
        pairs.append((small.where(x < 0, 1), small.where(x >= 0, 1)))
    return [log_ratio(*pair) for pair in of_the_others(parity, pairs)]


def _min_sum(llrs: list[Value]) -> list[Value]:
    sizes, signs = [x.abs() for x in llrs], fold(xor, [x.bits() for x in llrs])
    for end in (0, -1):  # The others of every bit include one of these.
        sizes[end] = sizes[end].minimum(MESSAGE_LIMIT)
    least = of_the_others(Value.minimum, sizes)
    return [size.flipped(signs ^ x.bits()) for size, x in zip(least, llrs, strict=True)]


@dataclass
class Graph:
    """`heard` and `posteriors` are by column, and `messages` by edge.

    `scales` has `stages` pairs of factors, of which the last serves all further iterations.
    """

    shape: Shape
    k: Value
    columns: Value
    stages: Value
    scales: Array | None
    edges: Array
    info: Array
    heard: Array
    posteriors: Array
    messages: Array

    @property
    def size(self) -> int:
        return sum(degree * count for degree, count in self.shape.degrees)

    def checks(self, descending: bool = False) -> Iterator[list[tuple[Value, Value]]]:
        """Each check's (edge, column) pairs."""
        first, groups = 0, []
        for degree, count in self.shape.degrees:
            groups.append((first, degree, count))
            first += degree * count
        for first, degree, count in reversed(groups) if descending else groups:
            with loop(count) as turn:
                start = (count - 1 - turn if descending else turn) * degree + first
                yield [(start + j, self.edges.integer(start + j)) for j in range(degree)]

    def answers(self, rests: list[Value], scales: list[Value]) -> list[Value]:
        """A check's message to each of its bits, from what the rest of the graph says of them."""
        rule = _min_sum if self.shape.min_sum else _sum_product
        if not scales:
            return rule(rests)
        return [x * scales[1] for x in rule([x * scales[0] for x in rests])]

    def scales_of(self, i: Value) -> list[Value]:
        first = 2 * i.minimum(self.stages - 1)
        return [] if self.scales is None else [self.scales.broadcast(first + j) for j in range(2)]

    def scales_by_lane(self, iterations: Value) -> list[Value]:
        """For lanes that have each made their own number of `iterations`."""
        found = [Variable(x) for x in self.scales_of(index(0))]
        if found:
            with loop(self.stages) as i:
                for own, x in zip(found, self.scales_of(i), strict=True):
                    own.value = x.where(iterations >= i.spread(), own.value)
        return [x.value for x in found]

    def iterate(
        self,
        scales: list[Value],
        begun: Value,
        running: Value | None = None,
        kept: Array | None = None,
    ) -> None:
        """One iteration. Lanes that have not `begun` have no messages yet.

        Lanes that are not `running` keep their posteriors. `kept` gets all that enters the checks.
        """
        for check in self.checks():
            old = [self.posteriors[column] for _, column in check]
            said = [self.messages[edge].where(begun, 0) for edge, _ in check]
            rests = [x - message for x, message in zip(old, said, strict=True)]
            steps = zip(check, old, rests, self.answers(rests, scales), strict=True)
            for (edge, column), before, rest, answer in steps:
                self.messages[edge], new = answer, rest + answer
                self.posteriors[column] = new if running is None else new.where(running, before)
                if kept is not None:
                    kept[edge] = rest

    def unsure(self) -> Value:
        """The mask of the lanes that meet no condition for stopping."""
        unsure = vector(1) > 0
        if (enough := self.shape.stop_llr) is not None:
            unsure = self._least_sure(enough) < enough
        return unsure & self._violated() if self.shape.stop_on_syndrome else unsure

    def _least_sure(self, most: float) -> Value:
        """The smallest of the information bits' posteriors and all bits' extrinsics."""
        least = Variable(vector(most))
        with loop(self.k) as t:
            least.value = self.posteriors[self.info.integer(t)].abs().minimum(least.value)
        with when((least.value >= most).any()), loop(self.columns) as column:
            least.value = (self.posteriors[column] - self.heard[column]).abs().minimum(least.value)
        return least.value

    def _violated(self) -> Value:
        odd = Variable(vector(0).bits())
        for check in self.checks():
            odd.value |= fold(xor, [self.posteriors[column].bits() for _, column in check])
        return odd.value < 0

    def pull_back(self, done: Value, ran: Array, kept: Array, of_scales: Array) -> None:
        """From the gradient of the posteriors, in their buffer, to that of the input there.

        For each of the `done` iterations, `ran` is 1 in the lanes that ran, and `kept` has all
        that entered the checks.
        """
        with loop(self.size) as edge:
            self.messages[edge] = vector(0)
        with loop(done) as turn:
            i = done - 1 - turn
            running = ran[i] > 0
            for check in self.checks(descending=True):
                rests = [tracked(kept[i * self.size + edge]) for edge, _ in check]
                scales = list(map(tracked, self.scales_of(i)))
                with recording() as tape:
                    answers = self.answers(rests, scales)
                given = [
                    (self.posteriors[x] + self.messages[edge]).where(running, 0)
                    for edge, x in check
                ]
                found = pull(tape, zip(answers, given, strict=True), [*rests, *scales])
                for (edge, column), through in zip(check, found, strict=False):
                    self.posteriors[column] = gradient = self.posteriors[column] + or_zero(through)
                    self.messages[edge] = (-gradient).where(running, 0)
                for j, of_scale in enumerate(found[len(check) :]):
                    of_scales[2 * i.minimum(self.stages - 1) + j] += or_zero(of_scale)
