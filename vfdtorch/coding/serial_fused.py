"""The serial code's encoder and iterative decoder as fused CPU kernels."""

import math
from typing import Any

import torch
from torch import Tensor

from vfdtorch.coding.convolutional import ConvolutionalCode
from vfdtorch.coding.frame import Decoded
from vfdtorch.coding.serial import ACCUMULATOR, MESSAGE_LIMIT, SerialCode
from vfdtorch.coding.trellis_fused import UNKNOWN, Log, Pair, Probability, sweep
from vfdtorch.simd.compiler import launch
from vfdtorch.simd.memory import Array, frames_of_group, from_lanes, scratch, to_lanes
from vfdtorch.simd.values import LANES, Value, Variable, chunks, fold, index, loop, vector, when


def encode(code: SerialCode, bits: Tensor) -> Tensor:
    out = bits.new_empty(*bits.shape[:-1], code.coded_bits)
    buffers = [scratch(code.coded_bits, torch.float32) for _ in range(2)]
    sizes = (bits.numel() // code.info_bits, code.info_bits)
    data = (code.interleaver.order.cpu(), bits, out, *buffers)
    launch(_encode, torch.float32, *sizes, *data, code=code.trellis, period=code.accumulator.period)
    return out


def _encode(
    frames: Value,
    k: Value,
    permutation: Array,
    bits: Array,
    out: Array,
    lanes: Array,
    outer: Array,
    *,
    code: ConvolutionalCode,
    period: int,
) -> None:
    """Bits travel as signs, 1 - 2 b, so that a product is an exclusive or."""
    n = (k + code.tail) * code.outputs

    def tapped(taps: int, register: list[Value]) -> Value:
        chosen = [x for i, x in enumerate(register) if taps >> (code.memory - i) & 1]
        return fold(Value.__mul__, chosen)

    with loop((frames + LANES - 1) // LANES) as group:
        picks = frames_of_group(group, frames)
        to_lanes(bits, picks, k, lanes, lambda bit: 1 - 2 * bit)
        delays = [Variable(vector(1)) for _ in range(code.memory)]
        with loop(k + code.tail) as t:
            past = [delay.value for delay in delays]
            newest = tapped(code.feedback or 1 << code.memory, [lanes[t], *past])
            register = [newest.where(t < k, 1), *past]
            for j, taps in enumerate(code.generators):
                outer[t * code.outputs + j] = tapped(taps, register)
            for delay, x in zip(delays, register, strict=False):
                delay.value = x
        total = Variable(vector(1))
        with loop(n) as t:
            sign = outer[permutation.integer(t)]
            total.value = total.value * sign
            lanes[t] = sign.where((t + 1) % period > 0, total.value)
        from_lanes(lanes, picks, n, out, lambda sign: 0.5 - 0.5 * sign)


def decode(code: SerialCode, llr: Tensor, coded: bool, scales: Tensor | None) -> Decoded:
    outer, k, n, batch = code.trellis, code.info_bits, code.coded_bits, llr.shape[:-1]
    frames = llr.numel() // n
    info, sent = llr.new_empty(*batch, k), llr.new_empty(*batch, n if coded else 0)
    # Clipped messages bound how small a weight that matters can be. Take the fastest
    # arithmetic whose range holds it.
    real = llr.dtype if outer.memory <= 1 and outer.outputs <= 2 else torch.float64
    linear = (2 * outer.memory + 1) * outer.outputs * MESSAGE_LIMIT < 700

    order = None
    if code.stop_llr is not None and frames > LANES:
        # The lanes run until their last frame stops, so frames of like quality go together.
        quality = llr.new_empty(frames, 1)
        launch(_quality, llr.dtype, frames, n, llr, quality)
        order = quality[:, 0].argsort()
    steps = n // outer.outputs
    buffers = [scratch(size, real) for size in (n, n, steps, max(2 * n, steps * outer.states))]
    period = code.accumulator.period
    launch(
        _decode,
        real,
        *(frames, k, code.iterations, order, code.interleaver.order.cpu()),
        *(None if scales is None else scales.to(real).flatten(), llr, info),
        sent if coded else None,
        *buffers,
        code=outer,
        period=period,
        rest=n % period,
        stop_llr=code.stop_llr,
        linear=linear,
    )
    return Decoded(info, sent)


def _quality(frames: Value, n: Value, llr: Array, out: Array) -> None:
    with loop(frames) as i:
        row, total = llr.row(i), Variable(vector(0))
        for start, count in chunks(n):
            size = row.load(start, count).abs().minimum(12)
            total.value = total.value + size * (24 - size)
        out.row(i).store(0, index(1), total.value.sum())


class _Ratios:
    """Messages as P(1)/P(0), so that bit 0 has weight one."""

    ring: Any = Probability

    @staticmethod
    def from_llr(llr: Value) -> Value:
        return (-llr.clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)).exp()

    @staticmethod
    def to_llr(message: Value) -> Value:
        return -message.log()

    @staticmethod
    def from_pair(pair: Any) -> Value:
        return (pair[1] / pair[0]).clamp(math.exp(-MESSAGE_LIMIT), math.exp(MESSAGE_LIMIT))

    @staticmethod
    def unsure(message: Value, llr: float) -> Value:
        return (message > math.exp(-llr)) & (message < math.exp(llr))


class _LogRatios(_Ratios):
    """Messages as log P(1)/P(0)."""

    ring = Log

    @staticmethod
    def from_llr(llr: Value) -> Value:
        return -llr.clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)

    @staticmethod
    def to_llr(message: Value) -> Value:
        return -message

    @staticmethod
    def from_pair(pair: Any) -> Value:
        return (pair[1] - pair[0]).clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)

    @staticmethod
    def unsure(message: Value, llr: float) -> Value:
        return message.abs() < llr


def _decode(
    frames: Value,
    k: Value,
    iterations: Value,
    order: Array | None,
    permutation: Array,
    scales: Array | None,
    llr: Array,
    info: Array,
    sent: Array | None,
    channel: Array,
    messages: Array,
    posteriors: Array,
    alphas: Array,
    *,
    code: ConvolutionalCode,
    period: int,
    rest: int,
    stop_llr: float | None,
    linear: bool,
) -> None:
    """`messages` is in the outer code's order, and each decoder overwrites the other's."""
    form = _Ratios if linear else _LogRatios
    steps = k + code.tail
    n = steps * code.outputs

    def message(pair: Pair, stage: int) -> Value:
        x = form.from_pair(pair)
        if scales is None:
            return x
        return form.from_llr(form.to_llr(x) * scales.broadcast(2 * iteration + stage))

    def read_inner(t: Value, phase: int) -> list[Pair]:
        prior, heard = (None, messages[permutation.integer(t)]), (None, channel[t])
        return [prior, UNKNOWN, heard] if phase == period - 1 else [prior, heard, UNKNOWN]

    def write_inner(t: Value, _: int, pairs: list[Any], extrinsics: list[Pair]) -> None:
        messages[permutation.integer(t)] = message(extrinsics[0], 0).where(running, pairs[0][1])

    def write_sent(t: Value, phase: int, _: list[Pair], extrinsics: list[Pair]) -> None:
        channel[t] = form.from_pair(extrinsics[2 if phase == period - 1 else 1])

    def read_outer(t: Value, _: int) -> list[Pair]:
        return [UNKNOWN, *((None, messages[t * code.outputs + j]) for j in range(code.outputs))]

    def write_outer(t: Value, _: int, pairs: list[Any], extrinsics: list[Pair]) -> None:
        for j in range(code.outputs):
            new = message(extrinsics[j + 1], 1)
            messages[t * code.outputs + j] = new.where(running, pairs[j + 1][1])
        posterior = form.from_pair(extrinsics[0])
        posteriors[t] = posterior.where(running, posteriors[t])
        if stop_llr is not None:
            doubt = form.unsure(posterior, stop_llr) & running
            unsure.value = unsure.value | doubt.where(t < k, 0)

    with loop((frames + LANES - 1) // LANES) as group:
        picks = frames_of_group(group, frames, order)
        to_lanes(llr, picks, n, channel, form.from_llr)
        with loop(n) as t:
            messages[t] = vector(form.ring.one)
        unsure = Variable(vector(1) > 0)
        with loop(iterations) as iteration, when(unsure.value.any()):
            running = unsure.value
            if stop_llr is not None:
                unsure.value = vector(0) > 0
            sweep(ACCUMULATOR, form.ring, n, alphas, read_inner, write_inner, period, rest)
            sweep(code, form.ring, steps, alphas, read_outer, write_outer)
        from_lanes(posteriors, picks, k, info, form.to_llr)
        if sent is not None:
            sweep(ACCUMULATOR, form.ring, n, alphas, read_inner, write_sent, period, rest)
            from_lanes(channel, picks, n, sent, form.to_llr)
