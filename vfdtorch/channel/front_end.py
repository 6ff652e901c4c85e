"""What a transmitter's amplifier makes of its symbols, under any waveform."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.impairments import Impairments, normalised
from vfdtorch.channel.waveform import Waveform
from vfdtorch.core.tensors import power, tensor_cache

_GAUSSIAN_POINTS = 1024
_PROBE_SYMBOLS = 1 << 13
_TYPICAL_NODES = 32


class Response(NamedTuple):
    """The mean output for each point, [..., order], and the power around that mean, [..., 1]."""

    points: Tensor
    distortion: Tensor


class FrontEnd(NamedTuple):
    """Maps symbols [..., m] to what is on the air in their place, at unit mean power.

    Attributes:
        points: The ideal ones that the node sends on, [order].
        drawn: Each node's own numbers for its amplifier, [..., settings], if nodes differ.
    """

    impairments: Impairments
    waveform: Waveform
    points: Tensor
    drawn: Tensor | None = None

    def __call__(self, symbols: Tensor) -> Tensor:
        if self.impairments.amplifier is None:  # Then no time samples are made.
            return symbols
        if not self.waveform.mixes_symbols:
            return self.impairments.amplify(symbols, self.points, self.drawn)
        return self.waveform.through(self._on_samples(symbols), symbols)

    def _on_samples(self, like: Tensor) -> Callable[[Tensor], Tensor]:
        amplifier = self.impairments.amplifier_of(self.drawn)
        if not self.impairments.has_memory:
            return lambda x: normalised(amplifier, x, _gaussian(like.dtype, like.device))
        amplifier = self.waveform.with_memory(amplifier)
        probe = self.waveform.to_samples(probe_symbols(like.dtype, like.device))
        return lambda x: normalised(amplifier, x, probe)

    def response(self) -> Response:
        """Where samples mix symbols, the mean output is Bussgang's gain times the point."""
        if self.impairments.amplifier is None or not self.waveform.mixes_symbols:
            return Response(*self.impairments.response(self.points, self.drawn))
        probe = probe_symbols(torch.complex64, self.points.device)
        out = self(probe)
        gain = (out * probe.conj()).mean(-1, keepdim=True) / power(probe).mean()
        return Response(gain * self.points, power(out - gain * probe).mean(-1, keepdim=True))

    def typical(self) -> "FrontEnd":
        """A fixed set of nodes that covers the ranges of the amplifier's settings evenly."""
        if not (settings := self.impairments.random_settings):
            return self
        return self._replace(drawn=_evenly(settings, self.points.device))


@tensor_cache
def _gaussian(dtype: torch.dtype, device: torch.device) -> Tensor:
    """Points at the quantiles of a complex Gaussian, turned by the golden angle one by one."""
    rank = np.arange(_GAUSSIAN_POINTS) + 0.5
    powers = -np.log(rank / _GAUSSIAN_POINTS)
    turns = np.exp(1j * np.pi * (3 - math.sqrt(5)) * rank)
    return torch.from_numpy(np.sqrt(powers / powers.mean()) * turns).to(device, dtype)


@tensor_cache
def probe_symbols(dtype: torch.dtype, device: torch.device) -> Tensor:
    """A long, fixed sequence of symbols with random phases."""
    turns = np.random.PCG64(0).random_raw(_PROBE_SYMBOLS) / 2.0**64
    return torch.from_numpy(np.exp(2j * np.pi * turns)).to(device, dtype)


@tensor_cache
def _evenly(settings: int, device: torch.device) -> Tensor:
    steps = np.sqrt(np.arange(2, 2 + settings) ** 2 + 1.0)
    return torch.from_numpy(np.outer(np.arange(_TYPICAL_NODES) + 0.5, steps) % 1).to(device)
