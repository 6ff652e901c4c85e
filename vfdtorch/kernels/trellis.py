"""The forward-backward recursion of the kernels, and its gradient. Each lane has one frame."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from vfdtorch.kernels.rings import MaxLog, Pair, Weight
from vfdtorch.kernels.tables import Trellis
from vfdtorch.kernels.vector.control import Variable, loop
from vfdtorch.kernels.vector.gradients import Gradient, or_zero, pull, recording, tracked
from vfdtorch.kernels.vector.memory import Array
from vfdtorch.kernels.vector.values import Value, fold, index, vector


class Cell(NamedTuple):
    """Vector `at` of some buffers: a step reads it from `source`, and writes it to `target`.

    `gradient` holds that of the target, and receives that of the source in its place. Without
    a target, the source's gradient is added to it.
    """

    at: Value | int
    source: Array | None
    target: Array | None = None
    gradient: Array | None = None


@dataclass
class Recursion:
    """One decoding of a trellis. `phase` is the step t modulo `period`, at compile time.

    Attributes:
        cells: (t, phase) -> what the step reads and writes.
        weights: (the cells' values, phase) -> the weights of the input bit and of each output bit.
        results: (t, phase, the cells' values, those weights, the extrinsic weights) -> a value
            for each cell that has a target. LLVM drops the extrinsics that it ignores.
        rest: `steps` modulo `period`.
    """

    code: Trellis
    ring: type[MaxLog]
    steps: Value
    cells: Callable[[Value, int], list[Cell]]
    weights: Callable[[list[Any], int], list[Pair]]
    results: Callable[[Value, int, list[Any], list[Pair], list[Any]], list[Value]]
    period: int = 1
    rest: int = 0

    def run(self, alphas: Array) -> None:
        """Emit one pass from each end. `alphas` has room for a vector for each step and state."""
        self._fill(alphas)
        beta = self._metrics(known=bool(self.code.tail))
        for t, phase in self._steps(descending=True):
            cells, after = self.cells(t, phase), _values(beta)
            values = _load(cells)
            pairs = self.weights(values, phase)
            extrinsics = self._extrinsics(self._stored(alphas, t), after, pairs)
            _assign(beta, self._advance(after, pairs, descending=True))
            results = self.results(t, phase, values, pairs, extrinsics)
            for cell, x in zip(_written(cells), results, strict=True):
                cell.target[cell.at] = x

    def pull_back(self, alphas: Array, betas: Array) -> None:
        """Emit the gradient of `run`, whose sources must be as they were before it.

        Alpha's gradient flows against alpha, and so beside beta. It is done on the way down,
        which leaves beta's for a third pass. Each step is computed again, with its own scaling.
        """
        self._fill(alphas)
        beta, flow = self._metrics(known=bool(self.code.tail)), self._zeros()
        for t, phase in self._steps(descending=True):
            cells, values = self._tracked(t, phase)
            before, after = [tracked(x) for x in self._stored(alphas, t)], _values(beta, tracked)
            with recording() as tape:
                pairs = self.weights(values, phase)
                extrinsics = self._extrinsics(before, after, pairs)
                results = self.results(t, phase, values, pairs, extrinsics)
                ahead = self._advance(before, pairs, descending=False)
            given = [cell.gradient and cell.gradient[cell.at] for cell in _written(cells)]
            seeds = zip([*results, *ahead], [*given, *_values(flow)], strict=True)
            found, states = pull(tape, seeds, [*before, *after, *values]), self.code.states
            _assign(flow, [or_zero(x) for x in found[:states]])
            _assign(beta, self._advance(after, pairs, descending=True))
            self._store(betas, t, after)
            self._store(alphas, t, [or_zero(x) for x in found[states : 2 * states]])
            _deposit(cells, found[2 * states :], replace=True)

        flow = self._zeros()
        for t, phase in self._steps(descending=False):
            cells, values = self._tracked(t, phase)
            after = [tracked(x) for x in self._stored(betas, t)]
            with recording() as tape:
                behind = self._advance(after, self.weights(values, phase), descending=True)
            found = pull(tape, zip(behind, _values(flow), strict=True), [*after, *values])
            pairs_of_terms = zip(self._stored(alphas, t), found, strict=False)
            _assign(flow, [direct + or_zero(x) for direct, x in pairs_of_terms])
            _deposit(cells, found[self.code.states :], replace=False)

    def _fill(self, alphas: Array) -> None:
        alpha = self._metrics(known=True)
        for t, phase in self._steps(descending=False):
            before, pairs = _values(alpha), self.weights(_load(self.cells(t, phase)), phase)
            self._store(alphas, t, before)
            _assign(alpha, self._advance(before, pairs, descending=False))

    def _weight(self, pairs: list[Pair], label: tuple[int, ...], without: int = -1) -> Weight:
        return self.ring.product([x[label[i]] for i, x in enumerate(pairs) if i != without])

    def _advance(self, old: list[Value], pairs: list[Pair], descending: bool) -> list[Value]:
        labels = sorted({branch.label for branch in self.code.branches})
        gamma, ways = {label: self._weight(pairs, label) for label in labels}, defaultdict(list)
        for start, end, label in self.code.branches:
            source, target = (end, start) if descending else (start, end)
            ways[target].append(self.ring.product([old[source], gamma[label]]))
        return self.ring.normalised([self.ring.plus(*ways[s]) for s in range(len(old))])

    def _extrinsics(self, alpha: list[Value], beta: list[Value], pairs: list[Pair]) -> list[Pair]:
        ring, paths = self.ring, dict[tuple[int, ...], Value]()
        for start, end, label in self.code.branches:
            path = ring.times(alpha[start], beta[end])
            paths[label] = ring.plus(paths[label], path) if label in paths else path
        extrinsics = []
        for i in range(len(pairs)):
            terms: tuple[list[Value], list[Value]] = ([], [])
            for label in sorted(paths):
                terms[label[i]].append(ring.product([paths[label], self._weight(pairs, label, i)]))
            extrinsics.append((fold(ring.plus, terms[0]), fold(ring.plus, terms[1])))
        return extrinsics

    def _metrics(self, known: bool) -> list[Variable]:
        """At an end of the trellis, where the state is `known` to be 0 or else free."""
        ring, states = self.ring, range(self.code.states)
        return [Variable(vector(ring.zero if s and known else ring.one)) for s in states]

    def _zeros(self) -> list[Variable]:
        return [Variable(vector(0)) for _ in range(self.code.states)]

    def _stored(self, buffer: Array, t: Value) -> list[Value]:
        return [buffer[t * self.code.states + s] for s in range(self.code.states)]

    def _store(self, buffer: Array, t: Value, metrics: list[Value]) -> None:
        for s, x in enumerate(metrics):
            buffer[t * self.code.states + s] = x

    def _tracked(self, t: Value, phase: int) -> tuple[list[Cell], list[Any]]:
        cells = self.cells(t, phase)
        pairs = zip(cells, _load(cells), strict=True)
        return cells, [tracked(x) if cell.source and cell.gradient else x for cell, x in pairs]

    def _steps(self, descending: bool) -> Iterator[tuple[Value, int]]:
        period = self.period
        turns = index(self.steps) // period
        last = [(turns * period + phase, phase) for phase in range(self.rest)]
        if descending:
            yield from reversed(last)
        with loop(turns) as turn:
            first = (turns - 1 - turn if descending else turn) * period
            for phase in reversed(range(period)) if descending else range(period):
                yield first + phase, phase
        if not descending:
            yield from last


def _load(cells: list[Cell]) -> list[Any]:
    return [cell.source and cell.source[cell.at] for cell in cells]


def _written(cells: list[Cell]) -> list[Any]:
    return [cell for cell in cells if cell.target is not None]


def _deposit(cells: list[Cell], gradients: Sequence[Gradient], replace: bool) -> None:
    for cell, x in zip(cells, gradients, strict=True):
        if cell.gradient is not None and cell.source is not None:
            if replace and cell.target is not None:
                cell.gradient[cell.at] = or_zero(x)
            elif x is not None:
                cell.gradient[cell.at] += x


def _values(
    variables: list[Variable], change: Callable[[Value], Value] = Value.detach
) -> list[Any]:
    return [change(x.value) for x in variables]


def _assign(variables: list[Variable], values: list[Value]) -> None:
    for variable, x in zip(variables, values, strict=True):
        variable.value = x
