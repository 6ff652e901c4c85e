"""The mapper and the detector as fused CPU kernels, with symbols along the vector lanes."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.modem.constellation import Constellation
from vfdtorch.modem.detector import DETECTOR_LIMIT, Detection, Hypotheses
from vfdtorch.simd.compiler import launch
from vfdtorch.simd.memory import Array, scratch
from vfdtorch.simd.values import Complex, Value, Variable, chunks, fold, loop, vector

_NEVER = -1e30


class _Table(NamedTuple):
    order: int
    bits_per_symbol: int
    labels: tuple[tuple[int, ...], ...]
    values: tuple[complex, ...]

    @staticmethod
    def of(x: Constellation) -> "_Table":
        return _Table(x.order, x.bits_per_symbol, x.labels, tuple(x.points.tolist()))


def modulate(constellation: Constellation, bits: Tensor, dtype: torch.dtype) -> Tensor:
    length = constellation.symbol_count(bits.shape[-1])
    out = torch.empty(*bits.shape[:-1], length, dtype=dtype)
    frames = math.prod(bits.shape[:-1])
    launch(
        _modulate,
        dtype.to_real(),
        frames,
        length,
        bits,
        out,
        constellation=_Table.of(constellation),
    )
    return out


def _modulate(
    frames: Value, length: Value, bits: Array, out: Array, *, constellation: _Table
) -> None:
    width = constellation.bits_per_symbol
    with loop(frames) as i:
        source, target = bits.row(i), out.row(i)
        for start, count in chunks(length):
            parts = [[vector(x.real), vector(x.imag)] for x in constellation.values]
            for bit in source.load_parts(start * width, count, width):
                half = len(parts) // 2
                parts = [
                    [a.where(bit < 0.5, b) for a, b in zip(zero, one, strict=True)]
                    for zero, one in zip(parts[:half], parts[half:], strict=True)
                ]
            target.store_parts(start, count, parts[0])


def detect(
    constellation: Constellation, given: Hypotheses, limit: float, silence_limit: float
) -> Detection:
    *batch, length = given.y.shape
    dtype, bits = given.y.dtype.to_real(), length * constellation.bits_per_symbol
    sizes = (bits, 0 if given.other_gain is None else bits, length)
    out = Detection(*(torch.empty(*batch, size, dtype=dtype) for size in sizes))
    # An extrinsic at the limit, against a prior at its own, must not underflow.
    real = dtype if limit <= DETECTOR_LIMIT else torch.float64
    buffers = [scratch(size * constellation.order, real) for size in (2, 1, 1)]
    launch(
        _detect,
        real,
        *(
            math.prod(batch),
            length,
            *given,
            torch.tensor([limit, silence_limit], dtype=real),
            *out,
            *buffers,
        ),
        constellation=_Table.of(constellation),
        per_symbol=given.silence_prior.shape[-1] > 1,
    )
    return out


def _detect(
    frames: Value,
    length: Value,
    y: Array,
    gain: Array,
    noise_var: Array,
    other_gain: Array | None,
    other_var: Array,
    silence_prior: Array,
    prior: Array | None,
    other_prior: Array | None,
    limit: Array,
    source_out: Array,
    other_out: Array,
    silence_out: Array,
    offsets: Array,
    other_costs: Array,
    by_other: Array,
    *,
    constellation: _Table,
    per_symbol: bool,
) -> None:
    """Silent and sent hypotheses are each scaled by their own best, so neither underflows."""
    width, labels = constellation.bits_per_symbol, constellation.labels
    others = 1 if other_gain is None else constellation.order
    bound, silence_bound = limit.broadcast(0), limit.broadcast(1)

    def total(items: list[Value]) -> Any:
        return fold(Value.__add__, items)

    def read_prior(llrs: Array | None) -> tuple[Any, list[Any]]:
        """The clipped LLRs, and the log probability of each point."""
        if llrs is None:
            return None, [-math.log(constellation.order)] * constellation.order
        parts = llrs.load_parts(start * width, count, width)
        bits = [x.clamp(-DETECTOR_LIMIT, DETECTOR_LIMIT) for x in parts]
        norm = -fold(Value.__mul__, [1 + (-x.abs()).exp() for x in bits]).log()
        costs = [(x.minimum(0), (-x).minimum(0)) for x in bits]
        return bits, [total([norm, *(costs[i][b] for i, b in enumerate(bs))]) for bs in labels]

    def write_llrs(target: Array, weights: list[Value], own: Any) -> None:
        llrs = []
        for i in range(width):
            zero, one = (
                total([w for w, label in zip(weights, labels, strict=True) if label[i] == bit])
                for bit in (0, 1)
            )
            llr = (zero / one).log()
            llrs.append((llr if own is None else llr - own[i]).clamp(-bound, bound))
        target.store_parts(start * width, count, llrs)

    def metrics(sample: Complex, precision: Value) -> list[Value]:
        gaps = [sample - centre for centre in centres]
        return [
            cost - (gap.real * gap.real + gap.imag * gap.imag) * precision
            for gap, cost in zip(gaps, costs, strict=True)
        ]

    def sent_metrics(j: Value) -> tuple[list[Value], Any]:
        if other_gain is None:
            return metrics(sample, sent_precision), 0.0
        rest = sample - Complex(offsets[2 * j], offsets[2 * j + 1])
        return metrics(rest, sent_precision), other_costs[j]

    def prior_odds(chance: Value) -> Value:
        return (chance / (1 - chance)).log().where(chance > 0, _NEVER).where(chance < 1, -_NEVER)

    with loop(frames) as i:
        samples, chances = y.row(i), silence_prior.row(i)
        priors = [None if x is None else x.row(i) for x in (prior, other_prior)]
        targets = [x.row(i) for x in (source_out, other_out, silence_out)]
        centres = [gain.row(i).broadcast() * point for point in constellation.values]
        variance = noise_var.row(i).broadcast().maximum(1e-25)
        precision, sent_precision = 1 / variance, 1 / (variance + other_var.row(i).broadcast())
        widening = (precision / sent_precision).log()
        frame_odds = prior_odds(chances.broadcast())
        if other_gain is not None:
            for place, point in enumerate(constellation.values):
                offset = other_gain.row(i).broadcast() * point
                offsets[2 * place], offsets[2 * place + 1] = offset.real, offset.imag

        for start, count in chunks(length):
            sample = samples.load(start, count)
            (own, costs), (other_own, chance) = map(read_prior, priors)
            for place in range(others):
                other_costs[place] = sample.real.like(chance[place])

            best = Variable(vector(-math.inf))
            with loop(others) as j:
                candidates, cost = sent_metrics(j)
                best.value = best.value.maximum(fold(Value.maximum, candidates) + cost)
            by_source = [Variable(vector(0)) for _ in labels]
            with loop(others) as j:
                candidates, cost = sent_metrics(j)
                weights = [(x + cost - best.value).minimum(0).exp() for x in candidates]
                by_other[j] = total(weights)
                for variable, weight in zip(by_source, weights, strict=True):
                    variable.value = variable.value + weight
            sent = [variable.value for variable in by_source]

            candidates = metrics(sample, precision)
            best_silent = fold(Value.maximum, candidates)
            silent = [(x - best_silent).minimum(0).exp() for x in candidates]
            lead = best_silent - best.value + widening
            evidence = lead + (total(silent) / total(sent)).log()
            targets[2].store(start, count, evidence.clamp(-silence_bound, silence_bound))

            odds = lead + (prior_odds(chances.load(start, count)) if per_symbol else frame_odds)
            small = (-odds.abs()).exp()
            if_silent, if_sent = small.where(odds < 0, 1), small.where(odds > 0, 1)
            mixed = [a * if_silent + b * if_sent for a, b in zip(silent, sent, strict=True)]
            write_llrs(targets[0], mixed, own)
            if other_gain is not None:
                quiet = total(silent) * if_silent
                shares = [math.exp(x) if other_own is None else x.exp() for x in chance]
                mixed = [by_other[p] * if_sent + quiet * shares[p] for p in range(others)]
                write_llrs(targets[1], mixed, other_own)
