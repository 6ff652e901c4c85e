"""Waveforms: how a frame's symbols become time samples, and the overhead of doing so."""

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
    """A slot's length in samples, and the source's energy in it in units of one data symbol."""

    samples: float
    energy: float


class Waveform(Part):
    """The base class of waveforms, which map symbols to time samples and back.

    A subclass implements `to_samples` and `from_samples` as a unitary pair. Amplifiers and
    non-Gaussian noise act on the time samples, and the channel gains act on the symbols. Detectors
    treat the resulting distortion and noise on a symbol as Gaussian.

    Examples:
        A DFT spreads an impulse of energy 4 in one time sample evenly over four symbols.

        >>> class Spread(Waveform):
        ...     def to_samples(self, symbols):
        ...         return torch.fft.ifft(symbols, norm="ortho")
        ...     def from_samples(self, samples, symbols):
        ...         return torch.fft.fft(samples, norm="ortho")
        >>> impulse, silence = torch.tensor([0, 2, 0, 0]), torch.zeros(4, dtype=torch.complex64)
        >>> Spread().through(lambda x: x + impulse, silence).abs()
        tensor([1., 1., 1., 1.])
    """

    mixes_symbols = True  # Whether a time sample depends on several symbols.
    has_pilots = False

    def to_samples(self, symbols: Tensor) -> Tensor:
        """Modulate symbols, [..., m], into time samples, [..., n], of the same mean power."""
        raise NotImplementedError

    def from_samples(self, samples: Tensor, symbols: int) -> Tensor:
        """Demodulate time samples, [..., n], into m = `symbols` symbols, [..., m]."""
        raise NotImplementedError

    def through(self, act: Callable[[Tensor], Tensor], symbols: Tensor) -> Tensor:
        """Modulate symbols, [..., m], apply the function `act` to the samples, and demodulate."""
        return self.from_samples(act(self.to_samples(symbols)), symbols.shape[-1])

    def with_memory(self, amplifier: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
        """Wrap an `amplifier` with memory so that it sees any prefix that the waveform sends.

        By default there is no prefix, and the amplifier is returned as it is.
        """
        return amplifier

    def linear_response(self, sent: Tensor, out: Tensor) -> Tensor | None:
        """Estimate the linear response of an amplifier with memory, which joins the channel gain.

        Args:
            sent: A long sequence of probe symbols, [symbols].
            out: The same symbols after the amplifier and the demodulator, [symbols].

        Returns:
            One complex factor for each position in a group of symbols, such as each subcarrier,
                with unit mean power. The default is None, for no such response.
        """
        return None

    def refusal(self, link: Any) -> str:
        """Refuse a waveform that does not return its symbols or does not keep their power.

        The power may be lower by what a partly filled last group of symbols leaves empty.
        """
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
        """Return a slot's length in `samples`, and the source's `energy` in data symbols.

        Pilots among the data count towards both. Those of `channel.pilots` do not.
        """
        groups = link.channel.pilot_groups(link.symbols)
        return Cost(link.symbols + 2 * groups, link.symbols + groups)

    def noise(self, draw: ReceiverNoise, name: str, shape: tuple[int, ...]) -> Tensor:
        """Draw a receiver's noise on the symbols. Non-Gaussian noise is drawn on the time samples.

        Args:
            draw: The source of the receiver's noise samples.
            name: The name of the random stream to draw from.
            shape: The shape of the result, [..., m].
        """
        if draw.impairments.noise is None:
            return draw(name, shape)
        samples = self.to_samples(torch.zeros(shape[-1], dtype=torch.complex64)).shape[-1]
        return self.from_samples(draw(name, (*shape[:-1], samples)), shape[-1])

    # A waveform with pilots of its own overrides these two.

    def paths(
        self, link: Any, first: Gains, mean_snr: np.ndarray, noise: ReceiverNoise
    ) -> Sequence[Any]:
        """Draw the channel of each of the four hops of `link`, in the form that `sounded` takes.

        The other arguments are those of `Channel.state`.
        """
        return link.channel.state(first, noise.streams, mean_snr, link.symbols, noise).by_name()

    def sounded(
        self, link: Any, paths: Sequence[Any], nodes: NodeDraws | None, noise: ReceiverNoise
    ) -> ChannelState:
        """Return the four hops with the channel estimates that their receivers make from pilots.

        Args:
            link: The link whose channel is estimated.
            paths: The result of the method `paths`.
            nodes: The draws that belong to the nodes. With None, the amplifiers and oscillators are
                ideal.
            noise: The source of the receivers' noise samples.
        """
        return ChannelState(*paths).with_nodes(nodes)


@dataclass(frozen=True)
class SingleCarrier(Waveform):
    """Single-carrier transmission, in which each symbol is one time sample.

    Examples:
        An impulse in one time sample hits one symbol only.

        >>> impulse, silence = torch.tensor([0, 2, 0, 0]), torch.zeros(4, dtype=torch.complex64)
        >>> SingleCarrier().through(lambda x: x + impulse, silence).abs()
        tensor([0., 2., 0., 0.])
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
