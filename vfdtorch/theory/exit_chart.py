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
    """Simulate the EXIT curve of the serial code's inner decoder, that of the doped accumulator.

    The channel is Gray QPSK in AWGN, and the a priori LLRs are Gaussian.

    Args:
        code: The serial code whose inner decoder is measured.
        snr_db: The channel's Es/N0 in dB.
        frames: The number of random frames that each point averages over.
        seed: The seed of the random bits and noise.

    Returns:
        The a priori and the extrinsic mutual information in bits, [22 points, 2].

    Examples:
        By the area theorem, the area under the curve is close to the channel's capacity per coded
        bit, which is 0.49 at 0 dB.

        >>> prior, extrinsic = inner_exit_curve(SerialCode(info_bits=64), snr_db=0.0, frames=50).T
        >>> round(torch.trapezoid(extrinsic, prior).item(), 1)
        0.5
    """
    data = _Frames(code, frames, seed)
    channel, points = data.channel(snr_db), []
    for mean in _PRIOR_MEANS.tolist():
        prior = data.gaussian(data.inner, mean)
        extrinsic = code.accumulator.extrinsic(channel, prior)
        points.append([_information(x, data.inner) for x in (prior, extrinsic)])
    return torch.tensor(points)


def outer_exit_curve(code: SerialCode, frames: int = 200, seed: int = 0) -> Tensor:
    """Simulate the EXIT curve of the serial code's outer decoder, on its coded bits.

    The a priori LLRs are Gaussian. The curve does not depend on the channel.

    Args:
        code: The serial code whose outer decoder is measured.
        frames: The number of random frames that each point averages over.
        seed: The seed of the random bits and noise.

    Returns:
        The a priori and the extrinsic mutual information in bits, [22 points, 2].

    Examples:
        By the area theorem, the area under the curve is close to 1 minus the code rate of 1/2.

        >>> prior, extrinsic = outer_exit_curve(SerialCode(info_bits=64), frames=50).T
        >>> round(torch.trapezoid(extrinsic, prior).item(), 1)
        0.5
    """
    data, points = _Frames(code, frames, seed), []
    for mean in _PRIOR_MEANS.tolist():
        prior = data.gaussian(data.outer, mean)
        points.append([_information(x, data.outer) for x in (prior, code.outer_pass(prior)[1])])
    return torch.tensor(points)


def decoding_trajectory(
    code: SerialCode, snr_db: float, frames: int = 200, seed: int = 0
) -> Tensor:
    """Simulate the iterative decoder's staircase between the two EXIT curves.

    The channel is Gray QPSK in AWGN. All decoder iterations run, without early stopping.

    Args:
        code: The serial code whose decoder is measured.
        snr_db: The channel's Es/N0 in dB.
        frames: The number of random frames that each point averages over.
        seed: The seed of the random bits and noise.

    Returns:
        The inner decoder's a priori and extrinsic mutual information in bits, at the start and
            after each half of each decoder iteration, [2 iterations + 1, 2].

    Examples:
        At 5 dB the tunnel between the curves is open, and the decoder reaches the corner (1, 1).

        >>> steps = decoding_trajectory(SerialCode(info_bits=64), snr_db=5.0, frames=10)
        >>> steps[-1].round(decimals=1)
        tensor([1., 1.])
    """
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
