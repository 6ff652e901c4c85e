"""The forward-backward recursion of the fused kernels, with one frame in each vector lane."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from vfdtorch.coding.convolutional import ConvolutionalCode
from vfdtorch.coding.trellis import LOG_ZERO
from vfdtorch.simd.memory import Array
from vfdtorch.simd.values import Value, Variable, emitter, fold, index, loop, vector

Weight = Value | None  # None is the weight of certainty, and costs no instruction.
Pair = tuple[Weight, Weight]  # The weights of bit 0 and bit 1.
UNKNOWN: Pair = (None, None)


class MaxLog:
    """How weights combine. Subclasses swap the arithmetic under the one recursion."""

    one, zero = 0.0, LOG_ZERO

    @staticmethod
    def times(a: Value, b: Value) -> Value:
        return a + b

    @staticmethod
    def plus(a: Value, b: Value) -> Value:
        return a.maximum(b)

    @staticmethod
    def normalised(metrics: list[Value]) -> list[Value]:
        top = fold(Value.maximum, metrics)
        return [x - top for x in metrics]

    @classmethod
    def product(cls, weights: Sequence[Weight]) -> Any:
        known = [w for w in weights if w is not None]
        return fold(cls.times, known) if known else None


class Log(MaxLog):
    @staticmethod
    def plus(a: Value, b: Value) -> Value:
        return a.maximum(b) + (1 + (-(a - b).abs()).exp()).log()


class Probability(MaxLog):
    one, zero = 1.0, 0.0

    @staticmethod
    def times(a: Value, b: Value) -> Value:
        return a * b

    @staticmethod
    def plus(a: Value, b: Value) -> Value:
        return a + b

    @staticmethod
    def normalised(metrics: list[Value]) -> list[Value]:
        scale = fold(Value.maximum, metrics).inverse_scale()
        return [x * scale for x in metrics]


class FlooredProbability(Probability):
    """Underflow rounds up, so no path is ever lost, and the damage can be bounded."""

    @staticmethod
    def floor() -> float:
        return 1e-306 if emitter.double else 3e-38

    @staticmethod
    def normalised(metrics: list[Value]) -> list[Value]:
        return Probability.normalised([x + FlooredProbability.floor() for x in metrics])


def sweep(
    code: ConvolutionalCode,
    ring: type[MaxLog],
    steps: Value,
    alphas: Array,
    read: Callable[[Value, int], list[Pair]],
    write: Callable[[Value, int, list[Pair], list[Pair]], None],
    period: int = 1,
    rest: int = 0,
) -> None:
    """Emit one forward and one backward pass.

    `read(t, phase)` gives the weights of the input bit and of each output bit at step t.
    `write(t, phase, weights, extrinsics)` takes the results, and LLVM drops those it ignores.
    `phase` is t modulo `period`, at compile time, and `rest` must be `steps` modulo `period`.
    """
    states = range(code.states)
    labels = sorted({branch.label for branch in code.branches})
    metrics = [Variable(vector(ring.zero if s else ring.one)) for s in states]

    def weight(pairs: list[Pair], label: tuple[int, ...], without: int = -1) -> Weight:
        return ring.product([pair[label[i]] for i, pair in enumerate(pairs) if i != without])

    def advance(old: list[Value], pairs: list[Pair], backward: bool) -> None:
        gamma = {label: weight(pairs, label) for label in labels}
        ways = defaultdict(list)
        for start, end, label in code.branches:
            source, target = (end, start) if backward else (start, end)
            ways[target].append(ring.product([old[source], gamma[label]]))
        new = ring.normalised([ring.plus(*ways[s]) for s in states])
        for variable, x in zip(metrics, new, strict=True):
            variable.value = x

    for t, phase in _steps(steps, period, rest, backward=False):
        alpha = [variable.value for variable in metrics]
        for s in states:
            alphas[t * code.states + s] = alpha[s]
        advance(alpha, read(t, phase), backward=False)

    for s in states:
        metrics[s].value = vector(ring.zero if s and code.tail else ring.one)
    for t, phase in _steps(steps, period, rest, backward=True):
        pairs, beta = read(t, phase), [variable.value for variable in metrics]
        paths: dict[tuple[int, ...], Value] = {}
        for start, end, label in code.branches:
            path = ring.times(alphas[t * code.states + start], beta[end])
            paths[label] = ring.plus(paths[label], path) if label in paths else path
        extrinsics = []
        for i in range(len(pairs)):
            terms: tuple[list[Value], list[Value]] = ([], [])
            for label in labels:
                terms[label[i]].append(ring.product([paths[label], weight(pairs, label, i)]))
            extrinsics.append((fold(ring.plus, terms[0]), fold(ring.plus, terms[1])))
        advance(beta, pairs, backward=True)
        write(t, phase, pairs, extrinsics)


def _steps(steps: Value, period: int, rest: int, backward: bool) -> Iterator[tuple[Value, int]]:
    turns = index(steps) // period
    last = [(turns * period + phase, phase) for phase in range(rest)]
    if backward:
        yield from reversed(last)
    with loop(turns) as turn:
        first = (turns - 1 - turn if backward else turn) * period
        for phase in reversed(range(period)) if backward else range(period):
            yield first + phase, phase
    if not backward:
        yield from last
