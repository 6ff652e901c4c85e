"""Conversions between the LLRs of a label's bits and the log weights of constellation points."""

import math
from functools import cache, reduce

import torch
from torch import Tensor

from vfdtorch.core.tensors import bit_costs


@cache
def labels_of(order: int) -> tuple[tuple[int, ...], ...]:
    shifts = range(order.bit_length() - 2, -1, -1)
    return tuple(tuple(i >> shift & 1 for shift in shifts) for i in range(order))


def log_chance(order: int, prior: Tensor | None, like: Tensor) -> Tensor:
    """The log probability of each point, [order or 1, frames, m]."""
    if prior is None:
        return like.new_full((1, 1, 1), -math.log(order))
    return reduce(torch.add, _point_costs(order, prior)).log_softmax(0)


def _point_costs(order: int, prior: Tensor) -> list[Tensor]:
    """For each bit of a label, the log weight that its prior gives each point."""
    largest, labels = largest_log(prior), labels_of(order)
    width = len(labels[0])
    bits = prior.clamp(-largest, largest).unflatten(-1, (prior.shape[-1] // width, width))
    table = torch.tensor(labels, device=prior.device)
    return [torch.stack(bit_costs(bit))[table[:, i]] for i, bit in enumerate(bits.unbind(-1))]


def bit_llrs(metric: Tensor, prior: Tensor | None) -> Tensor:
    """Log likelihoods of the points, [order, ..., m] -> extrinsic LLRs, [..., m * bits]."""
    order, costs, llrs = len(metric), [], []
    if prior is not None:
        costs = _point_costs(order, prior.expand(*metric.shape[1:-1], -1))
    for i in range(order.bit_length() - 1):
        total = reduce(torch.add, costs[:i] + costs[i + 1 :], metric)
        zero, one = total.unflatten(0, (1 << i, 2, order >> i + 1)).logsumexp((0, 2))
        llrs.append(zero - one)
    return torch.stack(llrs, -1).flatten(-2)


def largest_log(x: Tensor) -> float:
    """The largest log weight, with room to add those of a whole label."""
    return torch.finfo(x.dtype).max / 64


def scaled(closeness: Tensor, variance: Tensor) -> Tensor:
    """A quotient whose value and gradients stay finite for any positive variance."""
    tiny, largest = torch.finfo(closeness.dtype).tiny, largest_log(closeness)
    variance = torch.where(variance > tiny**0.4, variance, variance.detach().clamp(min=tiny**0.8))
    bound = (variance.detach() * largest).clamp(max=largest)
    return closeness.clamp(min=-bound) / variance
