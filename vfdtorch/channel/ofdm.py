"""OFDM: the resource grid of data and pilots, the modulator and the demodulator."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.front_end import in_tiles
from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.links import Gains
from vfdtorch.channel.sounding import draw_paths, sounded
from vfdtorch.channel.state import ChannelState, NodeDraws
from vfdtorch.channel.waveform import Cost, Waveform
from vfdtorch.core.checks import integer, number
from vfdtorch.core.part import Trait
from vfdtorch.core.tensors import in_rows, power, tensor_cache

_ROTATION_RATE = 2  # Times K. At this rate next to nothing that leaks out of the band folds back.


@dataclass(frozen=True)
class Ofdm(Waveform):
    """OFDM with a cyclic prefix and comb pilots.

    A frame's m symbols fill the K subcarriers from the lowest, one OFDM symbol after another. The
    rest of the last OFDM symbol stays empty.

    Pilots have OFDM symbols of their own. In those, the source uses the even subcarriers, counted
    from the lowest, and the sending relay uses the odd ones. The pilots are fixed QPSK symbols of
    energy 2, and the amplifier and the oscillators distort them as they do the data.

    Args:
        subcarriers: The number K of subcarriers, from 2 to 8192. They are numbered from -K/2.
        spacing: The subcarrier spacing in Hz, above 0 and at most 1e10.
        prefix: The length of the cyclic prefix over the useful symbol length, from 0 to 1.
        oversampling: The oversampling factor, from 1 to 32. The amplifier acts on this many times K
            samples per OFDM symbol, and the power that it moves out of the band is lost.
        pilot_symbols: The number of OFDM symbols with pilots in a slot, from 1 to 256. They are
            spread evenly from the slot's first symbol to its last.

    Examples:
        Equal symbols on all K subcarriers add up in phase, which gives the largest possible
        peak-to-average power ratio, K. Demodulation returns the symbols.

        >>> ofdm, symbols = Ofdm(subcarriers=64), torch.ones(64, dtype=torch.complex64)
        >>> samples = ofdm.to_samples(symbols)
        >>> print(f"peak {samples.abs().max() ** 2:.1f}, mean {samples.abs().square().mean():.1f}")
        peak 64.0, mean 1.0
        >>> torch.allclose(ofdm.from_samples(samples, 64), symbols, atol=1e-5)
        True
    """

    subcarriers: int = 64
    spacing: float = 312500.0
    prefix: float = 0.25
    oversampling: int = 4
    pilot_symbols: int = 2

    provides = frozenset({Trait.OFDM})
    has_pilots = True

    def __post_init__(self) -> None:
        checked = {
            "subcarriers": integer("subcarriers", self.subcarriers, 2, 8192),
            "spacing": number("spacing", self.spacing, 0, 1e10, above=True),
            "prefix": number("prefix", self.prefix, 0, 1),
            "oversampling": integer("oversampling", self.oversampling, 1, 32),
            "pilot_symbols": integer("pilot_symbols", self.pilot_symbols, 1, 256),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    # The grid of a slot.

    def symbols_in_slot(self, symbols: int) -> int:
        """Return the number of OFDM symbols, pilots included, for a frame of m = `symbols`."""
        return -(-symbols // self.subcarriers) + self.pilot_symbols

    def pilot_places(self, symbols: int) -> np.ndarray:
        """Return the indices of the OFDM symbols that hold pilots, for a frame of m = `symbols`."""
        last = self.symbols_in_slot(symbols) - 1
        return np.linspace(0, last, self.pilot_symbols).round().astype(int)

    def pilots(self, comb: int) -> Tensor:
        """Return the source's pilots for `comb` 0, or a relay's for 1: [pilot symbols, K]."""
        shape = (self.pilot_symbols, self.subcarriers)
        quarters = np.random.PCG64(0).random_raw(math.prod(shape)).reshape(shape) % 4
        own = np.arange(self.subcarriers) % 2 == comb
        return torch.from_numpy((1 + 1j) * 1j ** quarters.astype(int) * own).to(torch.complex64)

    def grid(self, symbols: Tensor) -> Tensor:
        """Arrange symbols, [..., m], on the grid [..., OFDM symbols, K], padded with zeros."""
        return in_rows(symbols, self.subcarriers)

    def cost(self, link: Any) -> Cost:
        length, pilots = 1 + self.prefix, self.pilot_symbols * 2 * math.ceil(self.subcarriers / 2)
        samples = self.symbols_in_slot(link.symbols) * self.subcarriers
        return Cost(samples * length, (link.symbols + pilots) * length)

    # Time samples, without their prefix.

    def to_samples(self, symbols: Tensor) -> Tensor:
        grid, below = self.grid(symbols) * self.subcarriers**-0.5, self.subcarriers // 2
        spectrum = grid.new_zeros(*grid.shape[:-1], self.oversampling * self.subcarriers)
        spectrum[..., : self.subcarriers - below] = grid[..., below:]
        spectrum[..., -below:] = grid[..., :below]
        return torch.fft.ifft(spectrum, norm="forward").flatten(-2)

    def from_samples(self, samples: Tensor, symbols: int) -> Tensor:
        return self._demodulated(samples, symbols, self.oversampling)

    def _demodulated(self, samples: Tensor, symbols: int, oversampling: int) -> Tensor:
        count, below = self.subcarriers, self.subcarriers // 2
        spectrum = torch.fft.fft(samples.unflatten(-1, (-1, oversampling * count)))
        grid = torch.cat([spectrum[..., -below:], spectrum[..., : count - below]], -1)
        return grid.flatten(-2)[..., :symbols] * (count**-0.5 / oversampling)

    def with_memory(self, amplifier: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
        """Wrap an amplifier with memory so that it acts on each OFDM symbol cyclically.

        This assumes that its memory is shorter than the cyclic prefix.
        """
        length = self.oversampling * self.subcarriers
        margin = max(64, length // 4)

        def cyclic(samples: Tensor) -> Tensor:
            order = torch.arange(-margin, length + margin, device=samples.device) % length
            extended = samples.unflatten(-1, (-1, length)).index_select(-1, order)
            out = amplifier(extended.flatten(-2)).unflatten(-1, (-1, len(order)))
            return out[..., margin:-margin].flatten(-2)

        return cyclic

    def linear_response(self, sent: Tensor, out: Tensor) -> Tensor:
        whole = sent.shape[-1] // self.subcarriers * self.subcarriers
        sent, out = self.grid(sent[..., :whole]), self.grid(out[..., :whole])
        response = (out * sent.conj()).sum(-2) / power(sent).sum(-2)
        return response / power(response).mean().sqrt()

    def rotated(self, symbols: Tensor, rotation: Tensor) -> Tensor:
        """Apply a phase rotation in the time domain, which causes inter-carrier interference.

        Oversampled time samples form interleaved sets of K, and every set gets the same rotation.

        Args:
            symbols: The complex symbols on the subcarriers, [..., m].
            rotation: The complex factor on each time sample, [..., OFDM symbols, K].

        Returns:
            The symbols after demodulation, [..., m].
        """
        out = in_tiles(self._rotated, self.grid(symbols), rotation)
        return out.flatten(-2)[..., : symbols.shape[-1]]

    def _rotated(self, grid: Tensor, rotation: Tensor) -> Tensor:
        def turned(x: Tensor) -> Tensor:
            return torch.fft.fft(torch.fft.ifft(x, norm="forward") * rotation)

        rate = min(self.oversampling, _ROTATION_RATE)
        share = 1 / (rate * self.subcarriers)
        out = turned(grid) * share
        for delay in _delays(self.subcarriers, rate, grid.dtype, grid.device)[1:]:
            out = torch.addcmul(out, turned(grid * delay), delay.conj().resolve_conj() * share)
        return out

    def noise(self, draw: ReceiverNoise, name: str, shape: tuple[int, ...]) -> Tensor:
        if draw.impairments.noise is None:  # A unitary DFT would leave it as it is.
            return draw(name, shape)
        samples = draw(name, (*shape[:-1], -(-shape[-1] // self.subcarriers) * self.subcarriers))
        return self._demodulated(samples, shape[-1], 1)

    # The channel gains, and their estimates from the pilots.

    def paths(
        self, link: Any, first: Gains, mean_snr: np.ndarray, noise: ReceiverNoise
    ) -> Sequence[Any]:
        return draw_paths(link, first, mean_snr, noise)

    def sounded(
        self, link: Any, paths: Sequence[Any], nodes: NodeDraws | None, noise: ReceiverNoise
    ) -> ChannelState:
        return sounded(link, paths, nodes, noise.streams)

    def refusal(self, link: Any) -> str:
        if link.channel.pilot_groups(1):
            return "channel=mobile has one carrier. For OFDM use channel=multipath and its doppler."
        if link.channel.pilots is not None:
            return "OFDM has its own pilots: set waveform.pilot_symbols, and not channel.pilots"
        return ""

    def cautions(self, link: Any) -> Iterator[str]:
        oscillator, gaps = link.impairments.oscillator, np.diff(self.pilot_places(link.symbols))
        if not link.estimates_gains:
            return
        if oscillator is not None and oscillator.offset:
            resolved = 1 / (4 * (1 + self.prefix) * gaps.max()) if len(gaps) else 0
            if oscillator.offset > resolved:
                yield (
                    f"the pilots resolve an impairments.oscillator.offset of {resolved:.3g} at "
                    f"most, and it is {oscillator.offset:g}. Raise waveform.pilot_symbols."
                )

    def unread_keys(self, link: Any) -> dict[str, str]:
        hardware, unread = link.impairments, {}
        if hardware.amplifier is None and hardware.oscillator is None:
            unread[".oversampling"] = "nothing acts on the oversampled signal"
        if link.channel.is_block_fading:
            unread[".spacing"] = "this channel has no delays"
        return unread


@tensor_cache
def _delays(count: int, rate: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """The phases that move a symbol by each fraction of a sample, [rate, K]."""
    turns = np.outer(np.arange(rate), np.arange(count)) / (rate * count)
    return torch.from_numpy(np.exp(2j * np.pi * turns)).to(device, dtype)
