"""Soft symbols: the posteriors of the sent symbols, given the samples and the decoder's LLRs."""

from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.channel import Waveform
from vfdtorch.core.tensors import constant, power
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.modem.hypotheses import Hypotheses, separate
from vfdtorch.modem.labels import labels_of


class Soft(NamedTuple):
    """One signal's posterior at each position.

    Attributes:
        chances: The probability of each constellation point, [runs, slots, order, m]. They add up
            to the probability that the signal is sent.
    """

    chances: Tensor

    def mean(self, values: Tensor) -> Tensor:
        """The means of complex `values`, [runs, slots, n, order], as [runs, slots, n, m]."""
        parts = torch.cat([values.real, values.imag], -2) @ self.chances
        return torch.complex(*parts.chunk(2, -2))

    def moments(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The symbol's mean and variance, [runs, slots, 1, m], for points [..., order]."""
        table = torch.stack([points.real, points.imag, power(points)], -2)
        real, imag, energy = (table @ self.chances).split(1, -2)
        return torch.complex(real, imag), (energy - real * real - imag * imag).clamp(min=0)


def soft_symbols(given: Hypotheses) -> tuple[Soft, Soft]:
    """The soft symbols of the source and the relay, from the samples and the priors of `given`.

    The samples count as well as the priors, because a relay may send a wrong symbol or none.
    """
    found = separate(given)
    source, other = (
        _chances(llr if prior is None else llr + prior, given.order)
        for llr, prior in ((found.source, given.prior), (found.other, given.other_prior))
    )
    silent = torch.sigmoid(found.silence.unsqueeze(-2) + given.silence_prior.logit(1e-6))
    # The other signal's LLRs count silence equally for 0 and 1, which is taken out again.
    other = (other - silent / given.order).clamp(min=1e-9)
    return Soft(source), Soft(other * ((1 - silent) / other.sum(-2, keepdim=True)))


def undecided(prior: Tensor | None, variance: Tensor) -> Tensor:
    """From 0 where the decoder is sure of a symbol's bits to 1 where it knows nothing of them.

    Squaring keeps a relay's few errors from counting much. Without priors, it is `variance`^2.
    """
    if prior is None:
        return variance**2
    spreads = _spread(prior).unflatten(-1, (variance.shape[-1], -1)).unbind(-1)
    return (reduce(torch.add, spreads) / len(spreads)).unsqueeze(-2) ** 2


@elementwise()
def _spread(llr: Tensor) -> Tensor:
    """The variance of a bit's sign."""
    odds = (-llr.abs()).exp()
    return 4 * odds / ((1 + odds) * (1 + odds))


def _chances(llr: Tensor, order: int) -> Tensor:
    width = order.bit_length() - 1
    bits = llr.unflatten(-1, (-1, width)).mT
    ones = constant(labels_of(order), llr.dtype, llr.device)
    return (-ones @ bits.contiguous()).softmax(-2)


def block_mean(waveform: Waveform, values: Tensor) -> Tensor:
    """The mean of [..., m] over the symbols that share time samples, as [..., blocks]."""
    grid = getattr(waveform, "grid", None)
    return values.mean(-1, keepdim=True) if grid is None else grid(values).mean(-1)


def by_position(waveform: Waveform, blocks: Tensor, symbols: int) -> Tensor:
    """[..., blocks] -> [..., m or 1]."""
    size = getattr(waveform, "subcarriers", None)
    return blocks if size is None else blocks.repeat_interleave(size, -1)[..., :symbols]
