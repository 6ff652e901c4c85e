"""Layered belief propagation in torch ops, which define what its kernel computes."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from vfdtorch.coding.bcjr import batch_first, batch_last
from vfdtorch.core.tensors import bit_costs
from vfdtorch.kernels.operators import Operator
from vfdtorch.kernels.tables import MESSAGE_LIMIT, Ldpc, of_the_others, parity

MAX_UNSCALED_DEGREE = 100  # Up to here, a check's products stay in the range of float32.
Join = Callable[[Sequence[Tensor], Sequence[Tensor]], Sequence[Tensor]]


def by_torch(
    code: Ldpc, llr: Tensor, scales: Any, edges: Tensor, sent: Tensor, info: Tensor
) -> list[Tensor]:
    """Return the posterior LLRs of the columns `info`, and the extrinsic LLRs of those `sent`.

    `llr` has an LLR for each of `sent`. `scales` has a row for each decoder iteration, and its last
    row applies to all further iterations.
    """
    clipped = batch_last(_clip(llr)) + 0.0  # A negative zero would count as a one in the syndrome.
    heard = clipped.new_zeros(code.columns + 1, clipped.shape[1]).index_copy(0, sent, clipped)
    sizes = [degree * count for degree, count in code.layers]
    parts = edges.split(sizes) if sizes else ()
    layers = [x.view(count, -1) for x, (_, count) in zip(parts, code.layers, strict=True)]
    posterior, rule = heard, _min_sum if code.min_sum else _sum_product
    messages = [heard.new_zeros(*x.shape, heard.shape[1]) for x in layers]
    done = torch.zeros_like(heard[0], dtype=torch.bool)
    for iteration in range(code.iterations):
        into, out = (1, 1) if scales is None else scales[: iteration + 1][-1].to(llr.dtype)
        fresh = posterior
        for i, checks in enumerate(layers):
            rest = _at(fresh, checks) - messages[i]
            messages[i] = rule(rest * into) * out
            fresh = fresh.index_copy(0, checks.flatten(), (rest + messages[i]).flatten(0, 1))
        # A stopped frame keeps its values. An early exit would make the host wait for a GPU.
        posterior = torch.where(done, posterior, fresh)
        if code.stop_llr is not None:
            watched = torch.cat([posterior.index_select(0, info), (posterior - heard)[:-1]])
            done = done | (watched.detach().abs().amin(0) >= code.stop_llr)
        if code.stop_on_syndrome and layers:
            ones = posterior.signbit()
            done = done | (torch.cat([_at(ones, x).sum(1) % 2 for x in layers]).amax(0) == 0)
    extrinsic = posterior.index_select(0, sent) - clipped if code.coded else clipped[:0]
    found = (posterior.index_select(0, info), extrinsic)
    return [batch_first(_clip(x), llr.shape[:-1]) for x in found]


def _clip(llr: Tensor) -> Tensor:
    return llr.clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)


def _at(by_column: Tensor, checks: Tensor) -> Tensor:
    """[columns, frames] -> [checks, degree, frames]."""
    return by_column.index_select(0, checks.flatten()).unflatten(0, checks.shape)


def _sum_product(llr: Tensor) -> Tensor:
    """Each check's message to each of its bits, as [checks, degree, frames] like `llr`."""
    zero, one = (x.exp() for x in bit_costs(_clip(llr)))
    if (
        llr.shape[1] > MAX_UNSCALED_DEGREE
    ):  # Probabilities cannot overflow, however many are joined.
        zero, one = zero / (zero + one), one / (zero + one)
    even, odd = _others(parity, (zero, one), (1.0, 0.0))
    return even.log() - odd.log()


def _min_sum(llr: Tensor) -> Tensor:
    def join(a: Sequence[Tensor], b: Sequence[Tensor]) -> Sequence[Tensor]:
        return a[0].minimum(b[0]), a[1] * b[1]

    sign = 1 - 2 * llr.signbit().to(llr.dtype)
    first, middle, last = llr.abs().tensor_split([1, -1], 1)
    limit = llr.new_full((), MESSAGE_LIMIT)  # The others of every bit include the first or last.
    sizes = torch.cat([first.minimum(limit), middle, last.minimum(limit)], 1)
    least, signs = _others(join, (sizes, sign), (torch.inf, 1.0))
    return least * signs


def _others(join: Join, bits: Sequence[Tensor], sure: Sequence[float]) -> Sequence[Tensor]:
    """For each bit, combine the other bits of its check. `sure` stands for a certain zero."""
    if bits[0].shape[1] > MAX_UNSCALED_DEGREE:
        return _by_halves(join, bits, sure)
    joined = of_the_others(join, list(zip(*(x.unbind(1) for x in bits), strict=True)))
    return [torch.stack(x, 1) for x in zip(*joined, strict=True)]


def _by_halves(join: Join, bits: Sequence[Tensor], sure: Sequence[float]) -> Sequence[Tensor]:
    """Joins the bits in pairs and solves that check of half the length, in few large steps."""
    if (degree := bits[0].shape[1]) == 1:
        return [torch.full_like(x, value) for x, value in zip(bits, sure, strict=True)]
    if degree % 2:
        bits = [pad(x, (0, 0, 0, 1), value=value) for x, value in zip(bits, sure, strict=True)]
    first, second = zip(*(x.chunk(2, 1) for x in bits), strict=True)
    outside = _by_halves(join, join(first, second), sure)
    halves = zip(join(outside, second), join(outside, first), strict=True)
    return [torch.cat(x, 1)[:, :degree] for x in halves]


def _shapes(code: Ldpc, llr: Tensor, *tables: Any) -> list[Tensor]:
    lengths = (len(tables[-1]), llr.shape[-1] if code.coded else 0)
    return [llr.new_empty(*llr.shape[:-1], x) for x in lengths]


OPERATOR = Operator("ldpc", ("llr", "scales", "edges", "sent", "info"), 2, _shapes, by_torch)
