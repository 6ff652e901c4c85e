"""Extrinsic information transfer (EXIT) of the serial code's two decoders, by simulation.

Each function returns [points, 2]. The channel is Gray QPSK without fading, at `snr_db` = Es/N0.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import softplus

from vfdtorch.coding.serial import MESSAGE_LIMIT, SerialCode

# The means of the Gaussian priors, spaced to spread their information evenly from 0 to 1.
_PRIOR_MEANS = torch.cat([torch.linspace(0, 4, 17), torch.linspace(4.5, 8, 5)]).square() / 2


def _information(llr: Tensor, bits: Tensor) -> float:
    return 1 - softplus(-llr * (1 - 2.0 * bits)).mean().item() / math.log(2)


class _Frames:
    """Random frames at each stage of the encoder, with the batch last."""

    def __init__(self, code: SerialCode, frames: int, seed: int) -> None:
        self.random = torch.Generator().manual_seed(seed)
        bits = torch.randint(2, (frames, code.info_bits), generator=self.random)
        self.outer = code.trellis.encode(bits).T
        self.inner = code.interleaver(self.outer, 0)
        self.sent = code.encode(bits).T

    def gaussian(self, bits: Tensor, mean: float) -> Tensor:
        noise = torch.randn(bits.shape, generator=self.random)
        return mean * (1 - 2.0 * bits) + (2 * mean) ** 0.5 * noise

    def channel(self, snr_db: float) -> Tensor:
        return self.gaussian(self.sent, 2 * 10 ** (snr_db / 10))


def inner_exit_curve(code: SerialCode, snr_db: float, frames: int = 200, seed: int = 0) -> Tensor:
    """(prior, extrinsic) information of the doped accumulator's decoder."""
    data = _Frames(code, frames, seed)
    channel, points = data.channel(snr_db), []
    for mean in _PRIOR_MEANS.tolist():
        prior = data.gaussian(data.inner, mean)
        extrinsic = code.accumulator.extrinsic(channel, prior)
        points.append([_information(x, data.inner) for x in (prior, extrinsic)])
    return torch.tensor(points)


def outer_exit_curve(code: SerialCode, frames: int = 200, seed: int = 0) -> Tensor:
    """(prior, extrinsic) information of the outer decoder, on its coded bits."""
    data, points = _Frames(code, frames, seed), []
    for mean in _PRIOR_MEANS.tolist():
        prior = data.gaussian(data.outer, mean)
        points.append([_information(x, data.outer) for x in (prior, code.outer_pass(prior)[1])])
    return torch.tensor(points)


def decoding_trajectory(
    code: SerialCode, snr_db: float, frames: int = 200, seed: int = 0
) -> Tensor:
    """The inner decoder's (prior, extrinsic) information after each half of each iteration."""
    data = _Frames(code, frames, seed)
    channel = data.channel(snr_db)
    prior, points = torch.zeros_like(channel), [[0.0, 0.0]]
    for _ in range(code.iterations):
        inner = code.accumulator.extrinsic(channel, prior).clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)
        points.append([points[-1][0], _information(inner, data.inner)])
        outer = code.outer_pass(code.interleaver.undo(inner, 0))[1]
        prior = code.interleaver(outer, 0).clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)
        points.append([_information(prior, data.inner), points[-1][1]])
    return torch.tensor(points)
