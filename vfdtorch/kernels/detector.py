"""The MAP detector as a kernel, with its backward pass. `modem.hypotheses` is its definition."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.tensors import constant
from vfdtorch.kernels import positionwise
from vfdtorch.kernels.positionwise import Layout, Plan, planes
from vfdtorch.kernels.tables import DETECTOR_LIMIT, Limits
from vfdtorch.kernels.vector.gradients import largest, margins
from vfdtorch.kernels.vector.values import Complex, Value, fold, log_ratio, total, vector

_NEVER = -1e30


class Inputs(NamedTuple):
    """The fields of `Hypotheses`: as tensors outside the kernel, and as lists of values inside."""

    y: Any
    gain: Any
    noise_var: Any
    other_gain: Any
    other_var: Any
    silence_prior: Any
    prior: Any
    other_prior: Any
    points: Any
    log_weights: Any
    variances: Any
    other_points: Any


def forward(limits: Limits, *inputs: Any) -> list[Tensor]:
    plan, tensors = _plan(limits, Inputs(*inputs))
    real = tensors[0].dtype.to_real()
    out = [
        tensors[0].new_empty(*plan.batch, plan.length * x.size, dtype=real) for x in plan.outputs
    ]
    positionwise.forward(plan, tensors, out)
    return out


def backward(
    limits: Limits, gradients: Sequence[Any], needs: Sequence[bool], *inputs: Any
) -> list[Tensor | None]:
    plan, tensors = _plan(limits, Inputs(*inputs))
    return positionwise.backward(plan, tensors, gradients, [*needs, False])[:-1]


def layouts_of(given: Inputs) -> tuple[Layout | None, ...]:
    bits = Layout("packed", given.points.shape[-2].bit_length() - 1)
    return tuple(
        bits if x is not None and name in ("prior", "other_prior") else planes(x)
        for name, x in given._asdict().items()
    )


def _plan(limits: Limits, given: Inputs) -> tuple[Plan, list[Any]]:
    *batch, _, length = given.y.shape
    has_llrs, limit = limits[0] is not None, limits[0] or 0.0
    # An extrinsic at the limit, against a prior at its own, must not underflow.
    real = given.y.dtype.to_real() if limit <= DETECTOR_LIMIT else torch.float64
    bounds = constant(((limit,), (limits[1],)), real, given.y.device)
    width = given.points.shape[-2].bit_length() - 1 if has_llrs else 0
    sizes = (width, 0 if given.other_gain is None else width, 1)
    inputs, outputs = (*layouts_of(given), planes(bounds)), [Layout("packed", x) for x in sizes]
    formula = _detect if has_llrs else _detect_silence
    return Plan(formula, tuple(batch), length, inputs, tuple(outputs), real), [*given, bounds]


class _Noise:
    """The noise at each antenna: a Gaussian, or a mixture of them that is widened by one."""

    def __init__(self, gaussian: list[Value], given: Inputs) -> None:
        mixed = given.variances is not None
        widths = [[x + v for v in given.variances] if mixed else [x] for x in gaussian]
        self.precisions = [[1 / v.clamp(1e-25, math.inf) for v in each] for each in widths]
        self._heights = [
            [w + p.log() for w, p in zip(given.log_weights, each, strict=True)]
            for each in (self.precisions if mixed else [])
        ]

    def terms(self, gaps: list[Complex], cost: Value) -> list[Value]:
        """Logs whose exponentials add up to exp(cost) times the density, but for its `lead`."""
        distances = [x.real * x.real + x.imag * x.imag for x in gaps]
        if not self._heights:
            pairs = zip(distances, self.precisions, strict=True)
            return [cost - total([d * p for d, (p,) in pairs])]
        by_antenna = [
            [h - d * p for h, p in zip(heights, precisions, strict=True)]
            for d, heights, precisions in zip(
                distances, self._heights, self.precisions, strict=True
            )
        ]
        if len(gaps) == 1:
            return [cost + x for x in by_antenna[0]]
        return [cost + total([_log_sum(x) for x in by_antenna])]

    def lead(self, other: "_Noise") -> Any:
        """The log of the factor that `terms` leaves out, over that of `other`."""
        if self._heights:
            return 0.0
        pairs = zip(self.precisions, other.precisions, strict=True)
        return total([log_ratio(own, theirs) for (own,), (theirs,) in pairs])


def _log_sum(terms: list[Value]) -> Value:
    top = fold(Value.maximum, terms).detach()
    return top + total([_weight(x - top) for x in terms]).log()


def _weight(log: Value) -> Value:
    """Of a log that is at most zero, but for rounding."""
    return log.exp(at_most_one=True)


def _bit(point: int, i: int, width: int) -> int:
    return point >> (width - 1 - i) & 1


def _point_costs(llrs: list[Value] | None, order: int) -> tuple[Any, list[Value]]:
    """The clipped prior LLRs, and the log probability of each point."""
    if llrs is None:
        return None, [vector(-math.log(order))] * order
    bits = [x.clamp(-DETECTOR_LIMIT, DETECTOR_LIMIT) for x in llrs]
    norm = -fold(Value.__mul__, [1 + (-x.abs()).exp() for x in bits]).log()
    costs = [(x.minimum(0), (-x).minimum(0)) for x in bits]
    return bits, [
        total([norm, *(x[_bit(point, i, len(bits))] for i, x in enumerate(costs))])
        for point in range(order)
    ]


def _extrinsics(weights: list[Value], prior: list[Value] | None, bound: Value) -> list[Value]:
    llrs, width = [], len(weights).bit_length() - 1
    for i in range(width):
        zero, one = (
            total([w for point, w in enumerate(weights) if _bit(point, i, width) == bit])
            for bit in (0, 1)
        )
        llr = log_ratio(zero, one)
        llrs.append((llr if prior is None else llr - prior[i]).clamp(-bound, bound))
    return llrs


class Weighed:
    """The hypotheses at a vector of positions, summed for each point of either signal.

    Silent and sent ones are each scaled by their own best, so that neither underflows. `lead` is
    the log of the first scale over the second.
    """

    def __init__(self, given: Inputs) -> None:
        order = len(given.points)
        self.prior, self._costs = _point_costs(given.prior, order)
        self.other_prior, self.other_costs = _point_costs(given.other_prior, order)
        self._centres = [[gain * point for gain in given.gain] for point in given.points]
        own, added = (x * (len(given.y) // len(x)) for x in (given.noise_var, given.other_var))
        quiet = _Noise(own, given)
        loud = _Noise([a + b for a, b in zip(own, added, strict=True)], given)
        rows: list[list[Value]] = [[vector(0)]]
        if given.other_gain is not None:
            pairs = zip(self.other_costs, given.other_points or given.points, strict=True)
            rows = [[cost, point.real, point.imag] for cost, point in pairs]

        def sent_terms(*point: Value) -> list[list[Value]]:
            if not point:
                return self._terms(given.y, loud)
            pairs = zip(given.y, given.other_gain, strict=True)
            return self._terms([y - gain * Complex(*point) for y, gain in pairs], loud)

        def sent_weights(cost: Value, *point: Value) -> list[Value]:
            return [total([_weight(x + cost - best) for x in each]) for each in sent_terms(*point)]

        best = largest(lambda cost, *point: _top(sent_terms(*point)) + cost, rows)
        self.sent, self.by_other = margins(sent_weights, rows)
        terms = self._terms(given.y, quiet)
        best_silent = _top(terms)
        self.silent = [total([_weight(x - best_silent) for x in each]) for each in terms]
        self.lead = best_silent - best + quiet.lead(loud)

        (chance,) = given.silence_prior
        odds = log_ratio(chance, 1 - chance).where(chance > 0, _NEVER).where(chance < 1, -_NEVER)
        odds = self.lead + odds
        small = odds.where(odds < 0, -odds).exp()
        self.if_silent, self.if_sent = small.where(odds < 0, 1), small.where(odds >= 0, 1)

    def evidence(self) -> Value:
        """For silence."""
        return self.lead + log_ratio(total(self.silent), total(self.sent))

    def _terms(self, samples: list[Complex], noise: _Noise) -> list[list[Value]]:
        return [
            noise.terms([y - centre for y, centre in zip(samples, centres, strict=True)], cost)
            for centres, cost in zip(self._centres, self._costs, strict=True)
        ]


def _top(terms: list[list[Value]]) -> Value:
    return fold(Value.maximum, [x.detach() for each in terms for x in each])


def _detect(*values: Any) -> list[list[Value]]:
    given, (bound, silence_bound) = Inputs(*values[:-1]), values[-1]
    x = Weighed(given)
    mixed = [a * x.if_silent + b * x.if_sent for a, b in zip(x.silent, x.sent, strict=True)]
    other = []
    if given.other_gain is not None:
        quiet, pairs = total(x.silent) * x.if_silent, zip(x.by_other, x.other_costs, strict=True)
        weights = [weight * x.if_sent + quiet * cost.exp() for weight, cost in pairs]
        other = _extrinsics(weights, x.other_prior, bound)
    source = _extrinsics(mixed, x.prior, bound)
    return [source, other, [x.evidence().clamp(-silence_bound, silence_bound)]]


def _detect_silence(*values: Any) -> list[list[Value]]:
    given, (_, bound) = Inputs(*values[:-1]), values[-1]
    return [[], [], [Weighed(given).evidence().clamp(-bound, bound)]]
