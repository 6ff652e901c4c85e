"""What a relay can observe in one slot, and the truth that only genies are handed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from torch import Tensor

from vfdtorch._released.views import View, fields_of, heard_by
from vfdtorch.coding import Decoded, FrameCode
from vfdtorch.coding.frame import checked_extrinsics, extrinsics
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.masks import negative
from vfdtorch.modem import Constellation, Detection
from vfdtorch.receiver import Heard, Receiver
from vfdtorch.receiver.chain import mean_power, other_as_noise
from vfdtorch.receiver.heard import matched


class Truth(NamedTuple):
    """What the source sent: information bits, [runs, k], and symbols, [runs, m].

    `relay_symbols` has the same bits on the relays' points, if those are not the source's.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(frames=1)
        >>> draws = link.draw(10.0, runs=4)
        >>> Truth(draws.bits[:, 0], link.transmit(draws)[:, 0]).symbols.shape
        torch.Size([4, 512])
    """

    bits: Tensor
    symbols: Tensor
    relay_symbols: Tensor | None = None

    @property
    def on_relay_points(self) -> Tensor:
        """What a relay sends if it makes no error."""
        return self.symbols if self.relay_symbols is None else self.relay_symbols


@dataclass
class Observation:
    """One received frame for each run. Derived quantities are computed when first read.

    Gains are the relay's estimates, with the transmit power included. They and the variances are
    [runs, 1], or [runs, m] where they change inside a slot. With several antennas these fields
    are the maximum-ratio combination for the source's signal. They are views of `heard`, which
    has every antenna.

    The link builds it, and hands it to the selector and the relay.

    Examples:
        >>> import torch
        >>> from vfdtorch import Link
        >>> class Show(torch.nn.Module):
        ...     def forward(self, seen):
        ...         print(seen.slot, seen.deviation.shape)
        ...         return 0.25 - seen.deviation
        >>> link = Link(Show(), frames=2)
        >>> _ = link(link.draw(10.0, runs=4))
        0 torch.Size([4, 512])
        1 torch.Size([4, 512])
    """

    relay: Any  # The Relay whose steps give the derived quantities.
    code: FrameCode
    constellation: Constellation
    received: View = View("received")
    gain: View = View("gain")
    noise_var: View = View("noise_var")  # Thermal noise and the error of `gain`.
    inter_relay_gain: View = View("other_gain")
    inter_relay_error_var: View = View("other_var")
    # The share of symbols that the other relay sent, a, and their positions if those are told.
    other_share: Tensor = None  # type: ignore[assignment]
    other_sent: Tensor | None = None
    soft: bool = True  # Whether the first decoding also gives the channel bits' LLRs.
    slot: int = 0  # Counted from 0.
    heard: Heard | None = None
    receiver: Receiver | None = None
    from_pilots: Heard | None = None  # `heard` before the estimator worked on it.

    @cached_property
    def front(self) -> Receiver:
        """The estimator and the detector."""
        return self.receiver or Receiver(self.constellation)

    @cached_property
    def antennas(self) -> Heard:
        """What the detector works on."""
        return heard_by(self)

    @property
    def relay_constellation(self) -> Constellation:
        """The points that this relay sends on."""
        return self.front.relay_constellation or self.constellation

    def afresh(self, estimating: bool = False) -> "Observation":
        """The same slot with nothing derived from it yet, and if asked with the gains anew."""
        fields = fields_of(self)
        if estimating and self.from_pilots is not None:
            fields["heard"] = (self.receiver or self.front).estimate(self.from_pilots)
        return type(self)(**fields)

    @cached_property
    def _aligned(self) -> Heard:
        return self.antennas if self.antennas.antennas == 1 else self.antennas.aligned()

    @cached_property
    def interference(self) -> Tensor:
        """The power of a symbol from the other relay, |g|^2."""
        return mean_power(self.inter_relay_gain, self.inter_relay_error_var)

    @cached_property
    def detection(self) -> Detection:
        return self.relay.detect(self)

    @property
    def channel_llr(self) -> Tensor:
        """The demapper's LLRs of the channel bits, [runs, n]."""
        return self.detection.source

    @cached_property
    def decoded(self) -> Decoded:
        """Posteriors of the information bits, [runs, k], and the channel bits' extrinsics."""
        return self.code.decode(self.channel_llr, coded=True)

    @property
    def read_soft(self) -> bool:
        """Whether `decoded` was needed. The next slot then asks for it at once."""
        return "decoded" in vars(self)

    @cached_property
    def info_llr(self) -> Tensor:
        """`decoded.info`, which is cheaper on its own."""
        if self.soft or self.read_soft or self.relay.soft_decoding:
            return self.decoded.info
        return self.code.decode(self.channel_llr, coded=False).info

    @cached_property
    def decoder_llr(self) -> Tensor:
        """The decoder's posterior LLRs of the channel bits, [runs, n]."""
        return self.channel_llr + checked_extrinsics(
            self.code, self.decoded.coded, self.channel_llr
        )

    @cached_property
    def joint(self) -> Detection:
        """The joint detection of both signals, which needs the phase of the inter-relay gain."""
        return self.detect_jointly()

    @cached_property
    def joint_llr(self) -> Tensor:
        """The channel bits' posteriors after decoding the joint detection, [runs, n]."""
        if self.detection is self.joint:
            return self.decoder_llr
        return self.joint.source + extrinsics(self.code, self.joint.source)

    def detect_jointly(
        self, prior: Tensor | None = None, other_prior: Tensor | None = None
    ) -> Detection:
        """Priors, [runs, n], also reach an estimator or a detector that learns from them."""
        heard, priors = self.antennas, (prior, other_prior)
        if prior is not None:
            self.front = self.front.taught(self._latest[0], 1 - self.other_share, priors)
            if self.front.estimator.uses_decoder and self.heard is not None:
                heard = self.front.estimate(self.heard, priors)
            self._latest = (heard, other_prior)
        return self.front.detect(self.front.hypotheses(heard, 1 - self.other_share, priors))

    @cached_property
    def _latest(self) -> tuple[Heard, Tensor | None]:
        """The gains of the last detection, and what it knew of the other relay's bits."""
        return self.antennas, None

    def memory(self) -> Any:
        """What the detector remembers, once it has learned from this slot's last decoding."""
        heard, other_prior = self._latest
        own = checked_extrinsics(self.code, self.decoded.coded, self.channel_llr)
        return self.front.taught(heard, 1 - self.other_share, (own, other_prior)).memory

    def detect_under_noise(self, silence_prior: Tensor, weight: Tensor | None = None) -> Detection:
        """Take the other relay's signal for Gaussian noise of its own power, times `weight`."""
        given = self.front.hypotheses(self._aligned, silence_prior)
        return self.front.detect(other_as_noise(given, weight))

    @cached_property
    def info_bits(self) -> Tensor:
        """The decoded information bits, [runs, k]."""
        return negative(self.info_llr)

    @cached_property
    def bits(self) -> Tensor:
        """The channel bits that the relay would forward, [runs, n]."""
        return self.relay.regenerate(self)

    @cached_property
    def symbols(self) -> Tensor:
        """Their symbols, x^, [runs, m]."""
        return self.constellation.modulate(self.bits, self.received.dtype)

    @cached_property
    def relay_symbols(self) -> Tensor:
        """Those bits on the points that the relay sends on, [runs, m]."""
        if self.relay_constellation is self.constellation:
            return self.symbols
        return self.relay_constellation.modulate(self.bits, self.received.dtype)

    @cached_property
    def deviation(self) -> Tensor:
        """The square deviation |W y - x^|^2, with the MMSE combiner W.

        For one antenna, W = conj(h) / (|h|^2 + noise variance).
        """
        chance = self.relay.interfered(self)
        if self.antennas.antennas == 1:
            noise = (self.noise_var, self.interference, chance)
            return _deviation(self.received, self.gain, self.symbols, *noise)
        y, source, other, *_ = self._aligned
        interference = mean_power(other.gain, other.error_var)
        weights = _whitened(source.gain, self.noise_var[:, None], interference, chance[:, None])
        return _distance(matched(weights, y), matched(weights, source.gain), self.symbols)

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


@elementwise("complex")
def _whitened(gain: Tensor, noise: Tensor, interference: Tensor, chance: Tensor) -> Tensor:
    return gain * (1 / (noise + interference * chance))


@elementwise()
def _distance(filtered: Tensor, sinr: Tensor, symbol: Tensor) -> Tensor:
    return power(filtered * (1 / (1 + sinr.real)) - symbol)
