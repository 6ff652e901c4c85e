"""Expectation-maximisation of a mixture weight as a kernel."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from vfdtorch.kernels.vector.control import Variable, chunks, each_row, loop
from vfdtorch.kernels.vector.launch import launch
from vfdtorch.kernels.vector.memory import Array, Scratch
from vfdtorch.kernels.vector.values import Value, first_lanes, index, vector


def mixture_weight(
    evidence: Tensor, start: Tensor, steps: int, posterior: Callable[..., Any]
) -> Tensor:
    length = evidence.shape[-1]
    out = start.expand(*evidence.shape[:-1], 1).to(evidence.dtype).contiguous().clone()
    data = (evidence, evidence.new_full([1], 1 / length), out)
    ratios = Scratch(0, evidence.dtype, items=length)
    launch(
        _mixture_weight,
        evidence.dtype,
        out.numel(),
        length,
        steps,
        *data,
        ratios,
        posterior=posterior,
    )
    return out


def _mixture_weight(
    frames: Value,
    length: Value,
    steps: Value,
    evidence: Array,
    part: Array,
    out: Array,
    ratios: Array,
    *,
    posterior: Callable[..., Any],
) -> None:
    with each_row(frames) as i:
        row = evidence.row(i)
        for start, count in chunks(length):
            ratios.store(start, None, row.load(start, count).exp())
        weight: Any = Variable(out.row(i).broadcast())
        with loop(steps):
            total = Variable(vector(0))
            for start, count in chunks(length):
                share: Any = posterior(ratios.load(start), weight.value)
                total.value += share if count is None else share.where(first_lanes(count), 0)
            weight.value = total.value.sum() * part.broadcast()
        out.row(i).store(0, index(1), weight.value)
