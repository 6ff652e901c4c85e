"""The effect of a transmitter's power amplifier on its symbols, under any waveform."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.impairments import Impairments, Rapp, unit_factor
from vfdtorch.channel.waveform import Waveform
from vfdtorch.core.backend import is_traced, on_host, on_triton
from vfdtorch.core.identity import is_ours
from vfdtorch.core.part import Trait, provides
from vfdtorch.core.tensors import constant, picked, power, tensor_cache

_GAUSSIAN_POINTS = 512
_PROBE_SYMBOLS = 1 << 15
_TILE_SYMBOLS = 1 << 17
_FRAME_PROBE_SYMBOLS = 1 << 12
_TYPICAL_NODES = 32


class Response(NamedTuple):
    """The mean output for each constellation point, [..., order], and its variance, [..., 1]."""

    points: Tensor
    distortion: Tensor


class FrontEnd(NamedTuple):
    """Maps symbols, [..., m], to the distorted symbols that are transmitted, at unit mean power.

    Attributes:
        points: The node's ideal constellation points, [order].
        drawn: The uniform numbers that set each node's amplifier, [..., settings], if nodes differ.
        symbols: The number m of symbols in a frame.
    """

    impairments: Impairments
    waveform: Waveform
    points: Tensor
    drawn: Tensor | None = None
    symbols: int = 512

    def __call__(self, symbols: Tensor) -> Tensor:
        if self.impairments.amplifier is None:  # Then no time samples are made.
            return symbols
        if not self.waveform.mixes_symbols:
            return self.impairments.amplify(symbols, self.points, self.drawn)
        if not provides(self.waveform, Trait.OFDM):
            return self._on_any_waveform(symbols)
        if not is_ours(type(self.impairments.amplifier)):  # A user's amplifier is not tiled.
            return self._through(symbols)
        if self.drawn is None:
            return in_tiles(self._through, symbols)
        return in_tiles(lambda x, own: self._replace(drawn=own)._through(x), symbols, self.drawn)

    def _on_any_waveform(self, symbols: Tensor) -> Tensor:
        """The time samples need not be Gaussian, so random frames give the normalising factor."""
        amplifier = self.waveform.with_memory(self.impairments.amplifier_of(self.drawn))
        probe = self.waveform.to_samples(self._frames(symbols.shape[-1]).to(symbols)).flatten()
        return self.waveform.through(amplifier, symbols) * unit_factor(amplifier, probe)

    def _frames(self, symbols: int) -> Tensor:
        """Return fixed frames of random constellation points, [frames, m]."""
        count = max(1, _FRAME_PROBE_SYMBOLS // symbols)
        labels = np.random.PCG64(0).random_raw((count, symbols)) % len(self.points)
        return self.points[torch.from_numpy(labels.astype(np.int64)).to(self.points.device)]

    def _through(self, symbols: Tensor) -> Tensor:
        amplifier, factor = self.on_samples(symbols.dtype, symbols.device)
        out = self.waveform.through(amplifier, symbols) * factor
        if (response := self.linear_response()) is None:
            return out
        length = symbols.shape[-1]
        return out / response.to(out).tile(-(-length // len(response)))[:length]

    def on_samples(
        self, dtype: torch.dtype, device: torch.device
    ) -> tuple[Callable[[Tensor], Tensor], Tensor]:
        """The amplifier, and the factor that gives a Gaussian input unit power and no rotation."""
        amplifier = self.impairments.amplifier_of(self.drawn)
        if type(amplifier) is Rapp:
            return amplifier.on_samples, _rapp_factor(amplifier, dtype, device)
        if not self.impairments.has_memory:
            return amplifier, unit_factor(amplifier, gaussian_points(dtype, device))
        amplifier = self.waveform.with_memory(amplifier)
        if self.drawn is None:
            return amplifier, constant(self._probed().factor, dtype, device)
        probe = self.waveform.to_samples(probe_symbols(dtype, device))
        return amplifier, unit_factor(amplifier, probe)

    def linear_response(self) -> Tensor | None:
        """The amplifier's linear frequency response, which counts as a part of the channel gain."""
        return self._probed().response if self.impairments.has_memory else None

    def _probed(self) -> "_Probed":
        hardware, waveform = self.impairments, self.waveform
        if waveform not in hardware.probed:
            with torch.inference_mode(False), torch.no_grad(), on_host():
                hardware.probed[waveform] = _probe(hardware, waveform)
        return hardware.probed[waveform]

    def response(self) -> Response:
        """If the waveform mixes symbols, the mean output is the Bussgang gain times the point."""
        if self.impairments.amplifier is None or not self.waveform.mixes_symbols:
            return Response(*self.impairments.response(self.points, self.drawn))
        if not provides(self.waveform, Trait.OFDM):
            frames = self._frames(self.symbols).to(torch.complex64)
            by_node = None if self.drawn is None else self.drawn.unsqueeze(-2)
            out, sent = self._replace(drawn=by_node)(frames).flatten(-2), frames.flatten()
            linear = (out * sent.conj()).mean(-1, keepdim=True) / power(sent).mean()
            return Response(linear * self.points, power(out - linear * sent).mean(-1, keepdim=True))
        amplifier, factor = self.on_samples(torch.complex64, self.points.device)
        probed = self._probed()
        if self.impairments.has_memory:
            gain, distortion = probed.gain, self.points.real.new_full((1,), probed.distortion)
            return Response(gain * self.points, distortion)
        probe = gaussian_points(torch.complex64, self.points.device)
        gains = ((amplifier(probe) * probe.conj()).mean(-1, keepdim=True) * factor).real
        return Response(gains * self.points, (1 - gains**2).clamp(min=0) * probed.in_band)

    def typical(self) -> "FrontEnd":
        """A fixed set of nodes that covers the ranges of the amplifier's settings evenly."""
        if not (settings := self.impairments.random_settings):
            return self
        return self._replace(drawn=_evenly(settings, self.points.device))


class _Probed(NamedTuple):
    """An amplifier measured on a long frame. `in_band` is the in-band share of its distortion."""

    factor: complex
    response: Tensor | None
    gain: float
    distortion: float
    in_band: float


def _probe(hardware: Impairments, waveform: Waveform) -> _Probed:
    symbols, amplifier = (
        probe_symbols(torch.complex64, torch.device("cpu")),
        hardware.amplifier_of(None),
    )
    amplifier = waveform.with_memory(amplifier) if hardware.has_memory else amplifier
    samples = waveform.to_samples(symbols)
    factor = unit_factor(amplifier, samples) * power(samples).mean().sqrt()
    on_air = amplifier(samples) * factor
    out, response = waveform.from_samples(on_air, len(symbols)), None
    if hardware.has_memory and (response := waveform.linear_response(symbols, out)) is not None:
        out = out / response.tile(-(-len(out) // len(response)))[: len(out)]
    gain = (out * symbols.conj()).mean().real
    distortion = power(out - gain * symbols).mean().item()
    in_band = min(1.0, distortion / max(1 - gain.item() ** 2, 1e-12))
    return _Probed(complex(factor), response, gain.item(), distortion, in_band)


def in_tiles(step: Callable[..., Tensor], symbols: Tensor, *others: Tensor) -> Tensor:
    """Apply `step` to the tensors. A CPU takes a few runs at a time, so that they fit its cache."""
    by_run = symbols.ndim > 1 and all(
        x.ndim == symbols.ndim and x.shape[0] == symbols.shape[0] for x in others
    )
    if not by_run or on_triton(symbols) or is_traced(symbols) or symbols.numel() <= _TILE_SYMBOLS:
        return step(symbols, *others)
    runs = max(1, _TILE_SYMBOLS // symbols.shape[1:].numel())
    return torch.cat(list(map(step, *(x.split(runs) for x in (symbols, *others)))))


def of_each_frame(drawn: Tensor | None, node: Tensor) -> Tensor | None:
    """From [runs, nodes, settings], pick the settings of the `node` that sends each frame."""
    return None if drawn is None else picked(drawn, node)


@tensor_cache
def gaussian_points(dtype: torch.dtype, device: torch.device) -> Tensor:
    """Samples at the quantiles of a complex Gaussian, each a golden angle from the one before."""
    rank = np.arange(_GAUSSIAN_POINTS) + 0.5
    powers = -np.log(rank / _GAUSSIAN_POINTS)
    turns = np.exp(1j * np.pi * (3 - math.sqrt(5)) * rank)
    return torch.from_numpy(np.sqrt(powers / powers.mean()) * turns).to(device, dtype)


@tensor_cache
def _rapp_factor(amplifier: Rapp, dtype: torch.dtype, device: torch.device) -> Tensor:
    points = gaussian_points(torch.complex128, torch.device("cpu"))
    return unit_factor(amplifier, points).to(device, dtype)


@tensor_cache
def probe_symbols(dtype: torch.dtype, device: torch.device) -> Tensor:
    """A long, fixed sequence of symbols with random phases."""
    turns = np.random.PCG64(0).random_raw(_PROBE_SYMBOLS) / 2.0**64
    return torch.from_numpy(np.exp(2j * np.pi * turns)).to(device, dtype)


@tensor_cache
def _evenly(settings: int, device: torch.device) -> Tensor:
    steps = np.sqrt(np.arange(2, 2 + settings) ** 2 + 1.0)
    return torch.from_numpy(np.outer(np.arange(_TYPICAL_NODES) + 0.5, steps) % 1).to(device)
