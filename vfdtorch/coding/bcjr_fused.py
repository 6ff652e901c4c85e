"""BCJR as a fused CPU kernel.

It works on probabilities, and checks each frame for underflow that could have reached
an output. Such a frame is decoded again in float64, and then on logarithms.
"""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from vfdtorch.coding.convolutional import ConvolutionalCode
from vfdtorch.coding.trellis import LLR_LIMIT
from vfdtorch.coding.trellis_fused import FlooredProbability, Log, MaxLog, Pair, sweep
from vfdtorch.simd.compiler import launch
from vfdtorch.simd.memory import Array, frames_of_group, from_lanes, scratch, to_lanes
from vfdtorch.simd.values import LANES, Value, Variable, emitter, loop, vector


def decode(
    code: ConvolutionalCode, llr: Tensor, prior: Tensor | None, max_log: bool
) -> tuple[Tensor, Tensor]:
    n = llr.shape[-1]
    k, steps = code.info_length(n), n // code.outputs
    info, coded = llr.new_empty(*llr.shape[:-1], k), llr.new_empty(llr.shape)
    attempts: list[tuple[type[MaxLog], torch.dtype]] = [(MaxLog, llr.dtype)]
    if not max_log:
        precisions = dict.fromkeys([llr.dtype, torch.float64])
        attempts = [*((FlooredProbability, real) for real in precisions), (Log, llr.dtype)]
    pending = torch.arange(llr.numel() // n)
    for ring, real in attempts:
        if not len(pending):
            break
        doubtful = torch.empty(len(pending) + LANES, dtype=torch.bool)
        buffers = [scratch(size, real) for size in (n, steps, steps * code.states)]
        data = (llr, prior, _always_zero(code, k), info, coded, doubtful)
        launch(_bcjr, real, len(pending), k, pending, *data, *buffers, code=code, ring=ring)
        pending = pending[doubtful[: len(pending)]]
    return info, coded


@lru_cache(maxsize=32)
def _always_zero(code: ConvolutionalCode, k: int) -> Tensor:
    """1 at the coded bits that the start and end states fix, such as some in the tail."""
    generator = torch.Generator().manual_seed(0)
    # A free bit is zero in all of 128 random codewords with probability 2^-128.
    words = code.encode(torch.randint(2, (128, k), generator=generator, dtype=torch.uint8))
    return 1 - words.amax(0).float()


def _bcjr(
    frames: Value,
    k: Value,
    order: Array,
    llr: Array,
    prior: Array | None,
    always_zero: Array,
    info: Array,
    coded: Array,
    doubtful: Array,
    coded_lanes: Array,
    info_lanes: Array,
    alphas: Array,
    *,
    code: ConvolutionalCode,
    ring: type[MaxLog],
) -> None:
    steps, linear = k + code.tail, ring is FlooredProbability
    n = steps * code.outputs

    def clip(x: Value) -> Value:
        return x.clamp(-LLR_LIMIT, LLR_LIMIT)

    def weights(x: Value) -> Pair:
        if not linear:
            return x.minimum(0), (-x).minimum(0)
        small = (-x.abs()).exp()
        return small.where(x < 0, 1), small.where(x > 0, 1)

    def read(t: Value, _: int) -> list[Pair]:
        first = (None, None) if prior is None else weights(info_lanes[t])
        return [first, *(weights(coded_lanes[t * code.outputs + j]) for j in range(code.outputs))]

    def write(t: Value, _: int, pairs: list[Pair], extrinsics: list[Any]) -> None:
        for j, (pair, (zero, one)) in enumerate(zip(pairs, extrinsics, strict=True)):
            at = t * code.outputs + j - 1
            out = (zero / one).log() if linear else zero - one
            fixed = always_zero.broadcast(at) > 0 if j else t >= k
            if j:
                coded_lanes[at] = out.where(~fixed, LLR_LIMIT)
            else:
                info_lanes[t] = out if prior is None else out + info_lanes[t]
            if linear:
                zero, one = ring.product([zero, pair[0]]), ring.product([one, pair[1]])
                if not j:
                    scale = (zero + one).inverse_scale()
                    least_total.value = least_total.value.minimum(zero + one)
                share = (zero.minimum(one) * scale).where(~fixed, 1)
                least_share.value = least_share.value.minimum(share)

    with loop((frames + LANES - 1) // LANES) as group:
        picks = frames_of_group(group, frames, order)
        to_lanes(llr, picks, n, coded_lanes, clip)
        if prior is not None:
            to_lanes(prior, picks, k, info_lanes, clip)
            for step in range(code.tail):
                info_lanes[k + step] = vector(0)
        least_total, least_share = Variable(vector(1)), Variable(vector(1))
        sweep(code, ring, steps, alphas, read, write)
        from_lanes(info_lanes, picks, k, info, clip)
        from_lanes(coded_lanes, picks, n, coded, clip)
        # The floor adds about floor / total to the posterior probability of any event.
        margin = FlooredProbability.floor() * (1e16 if emitter.double else 1e7)
        doubtful[group] = ~(least_total.value * least_share.value > margin)
