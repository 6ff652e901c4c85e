"""What a relay can observe in one slot, and the truth that only genies are handed."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from torch import Tensor

from vfdtorch.backend import elementwise
from vfdtorch.coding.frame import Decoded, FrameCode
from vfdtorch.modem import Constellation, Detection, detect
from vfdtorch.tensors import negative, power

if TYPE_CHECKING:
    from vfdtorch.relay.receivers import Relay


class Truth(NamedTuple):
    """What the source sent: information bits, [runs, k], and symbols, [runs, m]."""

    bits: Tensor
    symbols: Tensor


@dataclass
class Observation:
    """One received frame for each run. Derived quantities are computed when first read.

    Per-frame values are [runs, 1], so that they broadcast against [runs, m]. Gains are the
    relay's estimates, with the transmit power included.
    """

    relay: "Relay"
    code: FrameCode
    constellation: Constellation
    received: Tensor
    gain: Tensor
    noise_var: Tensor  # Thermal noise and the error of `gain`.
    inter_relay_gain: Tensor
    inter_relay_error_var: Tensor
    other_share: Tensor  # The share of symbols that the other relay sent: a.
    other_sent: Tensor | None  # Their positions, only where the relay is told them.
    soft: bool = True  # Whether the first decoding also gives the channel bits' LLRs.
    slot: int = 0  # Counted from 0, in which the relays are silent.

    @cached_property
    def interference(self) -> Tensor:
        """The power of a symbol from the other relay, |g|^2."""
        return _mean_power(self.inter_relay_gain, self.inter_relay_error_var)

    @cached_property
    def detection(self) -> Detection:
        return self.relay.detect(self)

    @cached_property
    def decoded(self) -> Decoded:
        return self.code.decode(self.channel_llr, coded=self.soft or self.relay.soft_decoding)

    @property
    def channel_llr(self) -> Tensor:
        """The demapper's LLRs of the channel bits, [runs, n]."""
        return self.detection.source

    @cached_property
    def decoder_llr(self) -> Tensor:
        """The decoder's posterior LLRs of the channel bits, [runs, n]."""
        extrinsic = self.decoded.coded
        if extrinsic.shape != self.channel_llr.shape:
            extrinsic = self.code.decode(self.channel_llr, coded=True).coded
        return self.channel_llr + extrinsic

    @cached_property
    def joint(self) -> Detection:
        """The joint detection of both signals, which needs the phase of the inter-relay gain."""
        return self.detect_jointly()

    def detect_jointly(
        self, prior: Tensor | None = None, other_prior: Tensor | None = None
    ) -> Detection:
        return detect(
            self.constellation,
            self.received,
            self.gain,
            self.noise_var,
            self.inter_relay_gain,
            self.inter_relay_error_var,
            silence_prior=1 - self.other_share,
            prior=prior,
            other_prior=other_prior,
        )

    @cached_property
    def info_bits(self) -> Tensor:
        """The decoded information bits, [runs, k]."""
        return negative(self.decoded.info)

    @cached_property
    def bits(self) -> Tensor:
        """The channel bits that the relay would forward, [runs, n]."""
        return self.relay.regenerate(self)

    @cached_property
    def symbols(self) -> Tensor:
        """Their symbols, x^, [runs, m]."""
        return self.constellation.modulate(self.bits, self.received.dtype)

    @cached_property
    def deviation(self) -> Tensor:
        """The square deviation |W y - x^|^2, with W = conj(h) / (|h|^2 + noise variance)."""
        noise = (self.noise_var, self.interference, self.relay.interfered(self))
        return _deviation(self.received, self.gain, self.symbols, *noise)

    def signed(self, llr: Tensor) -> Tensor:
        """LLRs [runs, n] as [runs, m, bits], positive where they agree with `bits`."""
        return self.constellation.by_symbol(llr * (1 - 2 * self.bits.to(llr.dtype)))


@elementwise()
def _deviation(
    y: Tensor, h: Tensor, symbol: Tensor, noise: Tensor, interference: Tensor, chance: Tensor
) -> Tensor:
    scale = 1 / (power(h) + noise + interference * chance)
    real = (h.real * y.real + h.imag * y.imag) * scale - symbol.real
    imag = (h.real * y.imag - h.imag * y.real) * scale - symbol.imag
    return real * real + imag * imag


@elementwise()
def _mean_power(estimate: Tensor, error_var: Tensor) -> Tensor:
    return power(estimate) + error_var
