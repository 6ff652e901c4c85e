"""How a frame's symbols become time samples, and what that costs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.links import Gains
from vfdtorch.channel.state import ChannelState, NodeDraws
from vfdtorch.core.part import Part


class Cost(NamedTuple):
    """What a slot takes: its samples on the air, and the source's energy in data symbols."""

    samples: float
    energy: float


class Waveform(Part):
    """The way from symbols to the time samples that amplifiers and noise act on, and back.

    Subclass it, and give `to_samples` and `from_samples` as a unitary pair. The gains act on the
    symbols, and detectors take the distortion and the noise on a symbol for Gaussian.

    Examples:
        >>> class Spread(Waveform):
        ...     def to_samples(self, symbols):
        ...         return torch.fft.ifft(symbols, norm="ortho")
        ...     def from_samples(self, samples, symbols):
        ...         return torch.fft.fft(samples, norm="ortho")
        >>> Spread().through(lambda x: 2 * x, torch.ones(2) + 0j).real.round()
        tensor([2., 2.])
    """

    mixes_symbols = True  # Whether a time sample depends on several symbols.
    has_pilots = False

    def to_samples(self, symbols: Tensor) -> Tensor:
        """[..., m] -> [..., n], with the same mean power."""
        raise NotImplementedError

    def from_samples(self, samples: Tensor, symbols: int) -> Tensor:
        """[..., n] -> [..., m], where m is `symbols`."""
        raise NotImplementedError

    def through(self, act: Callable[[Tensor], Tensor], symbols: Tensor) -> Tensor:
        """What becomes of the symbols when `act` is applied to their time samples."""
        return self.from_samples(act(self.to_samples(symbols)), symbols.shape[-1])

    def with_memory(self, amplifier: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
        """`amplifier` as it acts on the samples, with any prefix that they have on the air."""
        return amplifier

    def linear_response(self, sent: Tensor, out: Tensor) -> Tensor | None:
        """What of an amplifier's memory counts as a part of the gain, from a long probe.

        That is one factor of unit mean power for each place in a block of symbols, or None.
        """
        return None

    def refusal(self, link: Any) -> str:
        """The pair must give the symbols back, and keep their power, to within a partial block."""
        turns = np.random.PCG64(0).random_raw((64, link.symbols)) / 2.0**64
        symbols = torch.from_numpy(np.exp(2j * np.pi * turns)).to(torch.complex64)
        samples, name = self.to_samples(symbols), f"the waveform {type(self).__name__}"
        back = self.from_samples(samples, link.symbols)
        if back.shape != symbols.shape or not (back - symbols).abs().max() < 1e-3:
            return f"{name} must give the symbols back from their samples"
        if not 0.45 < (level := samples.abs().square().mean().item()) < 1.05:
            return (
                f"{name} gives samples of power {level:.3g}, and must keep the symbols' power of 1"
            )
        return ""

    def cost(self, link: Any) -> Cost:
        """A channel's own pilots count. Those of `channel.pilots` are free."""
        groups = link.channel.pilot_groups(link.symbols)
        return Cost(link.symbols + 2 * groups, link.symbols + groups)

    def noise(self, draw: ReceiverNoise, name: str, shape: tuple[int, ...]) -> Tensor:
        """A receiver's noise on the symbols, [..., m]. A noise law acts on the time samples."""
        if draw.impairments.noise is None:
            return draw(name, shape)
        samples = self.to_samples(torch.zeros(shape[-1], dtype=torch.complex64)).shape[-1]
        return self.from_samples(draw(name, (*shape[:-1], samples)), shape[-1])

    # A waveform with pilots of its own overrides these two.

    def paths(
        self, link: Any, first: Gains, mean_snr: np.ndarray, noise: ReceiverNoise
    ) -> Sequence[Any]:
        """What is drawn for each of the four hops, given the block fades at the first antenna."""
        return link.channel.state(first, noise.streams, mean_snr, link.symbols, noise).by_name()

    def sounded(
        self, link: Any, paths: Sequence[Any], nodes: NodeDraws | None, noise: ReceiverNoise
    ) -> ChannelState:
        """The hops with their receivers' estimates. Without `nodes`, the hardware is ideal."""
        return ChannelState(*paths).with_nodes(nodes)


@dataclass(frozen=True)
class SingleCarrier(Waveform):
    """Each symbol is one time sample.

    Examples:
        >>> from vfdtorch import Link
        >>> Link(waveform=SingleCarrier()).rates["spectral_efficiency"] == 20 / 21
        True
    """

    mixes_symbols = False

    def to_samples(self, symbols: Tensor) -> Tensor:
        return symbols

    def from_samples(self, samples: Tensor, symbols: int) -> Tensor:
        return samples

    def refusal(self, link: Any) -> str:
        return super().refusal(link) if type(self) is not SingleCarrier else ""

    def unread_keys(self, link: Any) -> dict[str, str]:
        keys = ("subcarriers", "spacing", "prefix", "oversampling", "pilot_symbols")
        return {f".{key}": "this link has one carrier: set waveform=ofdm" for key in keys}
