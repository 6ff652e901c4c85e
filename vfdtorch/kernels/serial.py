"""The serial code's iterative decoder as a kernel, with its backward pass."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from vfdtorch.core.backend import on_triton
from vfdtorch.kernels.quality import by_quality
from vfdtorch.kernels.serial_stages import Flows, Shape, Stages
from vfdtorch.kernels.tables import MESSAGE_LIMIT, Serial
from vfdtorch.kernels.vector.control import each_group, loop
from vfdtorch.kernels.vector.gradients import or_zero, pull, recording, tracked
from vfdtorch.kernels.vector.launch import launch
from vfdtorch.kernels.vector.memory import Array, Picks, Scratch, from_lanes, to_lanes
from vfdtorch.kernels.vector.values import Value, vector

Settings = tuple[Serial, bool]  # The code, and whether the coded bits' extrinsics are wanted.
Attempt = tuple[torch.dtype, bool]  # The type to compute in, and whether on ratios or logarithms.


def forward(settings: Settings, llr: Tensor, scales: Any, permutation: Tensor) -> list[Tensor]:
    (code, coded), (*batch, n) = settings, llr.shape
    info, sent = llr.new_empty(*batch, code.info_bits), llr.new_empty(*batch, n if coded else 0)
    outputs = (info, sent if coded else None)
    _launch(_forward, code, _attempts(code, llr)[0], (llr, scales, permutation), outputs, (n,))
    return [info, sent]


def backward(
    settings: Settings,
    gradients: Sequence[Tensor | None],
    needs: Sequence[bool],
    llr: Tensor,
    scales: Any,
    permutation: Tensor,
) -> list[Tensor | None]:
    """Decodes each group of frames again, and keeps only that group's messages."""
    (code, coded), (*batch, n) = settings, llr.shape
    stages = 2 * code.iterations
    of_llr, of_scales = (
        llr.new_empty(llr.shape),
        llr.new_empty(*batch, stages) if needs[1] else None,
    )
    data = (gradients[0], gradients[1] if coded else None, of_llr, of_scales)
    sizes = ((stages + 1) * n, _metrics(code, n), n, n, n, n, stages, n)
    # On ratios, a huge gradient of a tiny weight can overflow.
    *first, last = _attempts(code, llr)
    for attempt in [] if on_triton(llr) else first:
        _launch(_backward, code, attempt, (llr, scales, permutation), data, sizes)
        if math.isfinite(of_llr.sum().item()):
            break
    else:
        _launch(_backward, code, last, (llr, scales, permutation), data, sizes)
    if of_scales is not None:
        of_scales = of_scales.reshape(-1, stages).sum(0).view(scales.shape).to(scales.dtype)
    return [of_llr, of_scales, None]


def _attempts(code: Serial, llr: Tensor) -> list[Attempt]:
    """Clipped messages bound how small a weight that matters can be. Each of these holds it."""
    outer = code.outer
    narrow = [(llr.dtype, True)] if outer.memory <= 1 and outer.outputs <= 2 else []
    if on_triton(llr):  # There logarithms are cheap, and float64 is not.
        return [*narrow, (llr.dtype, False)]
    fits = (2 * outer.memory + 1) * outer.outputs * MESSAGE_LIMIT < 700
    return list(dict.fromkeys([*narrow, (torch.float64, fits)]))


def _metrics(code: Serial, n: int) -> int:
    return max(2 * n, n // code.outer.outputs * code.outer.states)


def _launch(
    body: Callable[..., None],
    code: Serial,
    attempt: Attempt,
    inputs: tuple[Any, ...],
    data: tuple[Any, ...],
    sizes: tuple[int, ...],
) -> None:
    (llr, scales, permutation), outer = inputs, code.outer
    n, frames = llr.shape[-1], math.prod(llr.shape[:-1])
    order = None if code.stop_llr is None else by_quality(llr)
    real, linear = attempt
    scales = None if scales is None else scales.flatten()
    shape = Shape(outer, code.accumulator, code.period, n % code.period, code.stop_llr, linear)
    common = (n, n // outer.outputs, code.iterations, _metrics(code, n))
    buffers = [Scratch(size, real) for size in (*common, *sizes)]
    counts = (frames, code.info_bits, code.iterations)
    launch(body, real, *counts, order, permutation, scales, llr, *data, *buffers, shape=shape)


def _forward(
    frames: Value,
    k: Value,
    iterations: Value,
    order: Array | None,
    permutation: Array,
    scales: Array | None,
    llr: Array,
    info: Array,
    sent: Array | None,
    *buffers: Array,
    shape: Shape,
) -> None:
    channel, posteriors, running, alphas, messages = buffers
    arrays = (permutation, channel, messages, posteriors, scales, running)
    stages = Stages(shape, k, *arrays, hold=sent is not None)
    with each_group(frames) as group:
        picks = Picks(group, frames, order)
        to_lanes(llr, picks, stages.n, channel, shape.form.from_llr)
        done = stages.iterate(iterations, alphas)
        from_lanes(posteriors, picks, k, info, shape.form.to_llr)
        if sent is not None:
            stages.sent(done, channel).run(alphas)
            from_lanes(channel, picks, stages.n, sent, shape.form.to_llr)


def _backward(
    frames: Value,
    k: Value,
    iterations: Value,
    order: Array | None,
    permutation: Array,
    scales: Array | None,
    llr: Array,
    of_info: Array | None,
    of_sent: Array | None,
    of_llr: Array,
    of_scales: Array | None,
    *buffers: Array,
    shape: Shape,
) -> None:
    channel, posteriors, running, alphas, messages, betas, spare, *rest = buffers
    form, flows = shape.form, Flows(*rest)._replace(scales=of_scales and rest[3])
    arrays = (permutation, channel, messages, posteriors, scales, running)
    stages = Stages(shape, k, *arrays, keep=True, flows=flows)
    n = stages.n
    with each_group(frames) as group:
        picks = Picks(group, frames, order)
        to_lanes(llr, picks, n, channel, form.from_llr)
        done = stages.iterate(iterations, alphas)

        with loop(n) as t:
            flows.channel[t] = flows.messages[t] = flows.posteriors[t] = vector(0)
        with loop(2 * iterations) as stage:
            rest[3][stage] = vector(0)
        if of_info is not None:
            to_lanes(of_info, picks, k, spare)
            _pull_through(form.to_llr, posteriors, spare, flows.posteriors, k)
        if of_sent is not None:
            stages.sent(done, spare).run(alphas)
            to_lanes(of_sent, picks, n, flows.sent)
            _pull_through(form.to_llr, spare, flows.sent, flows.sent, n)
            stages.sent(done, spare).pull_back(alphas, betas)
        for recursion in stages.backwards(done):
            recursion.pull_back(alphas, betas)

        to_lanes(llr, picks, n, spare)
        _pull_through(form.from_llr, spare, flows.channel, spare, n)
        from_lanes(spare, picks, n, of_llr)
        if of_scales is not None:
            from_lanes(flows.scales, picks, 2 * iterations, of_scales)


def _pull_through(
    change: Callable[[Value], Value], inputs: Array, given: Array, found: Array, length: Value
) -> None:
    """From the gradient of `change(inputs)` to that of `inputs`."""
    with loop(length) as t:
        x = tracked(inputs[t])
        with recording() as tape:
            out = change(x)
        found[t] = or_zero(pull(tape, [(out, given[t])], [x])[0])
