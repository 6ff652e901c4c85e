"""What a relay observes in one slot, and the true frame that genie-aided selectors receive."""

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
    """The frame that the source sent, which the link gives only to a genie-aided selector.

    Attributes:
        bits: The true information bits, [runs, k].
        symbols: The source's true symbols, [runs, m].
        relay_symbols: The same coded bits on the relays' constellation, [runs, m], or None if the
            relays use the source's constellation.

    Examples:
        The genie-aided relay `Perfect` offers the source's own symbols, whatever it received.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Perfect
        >>> link = Link(frames=1)
        >>> draws = link.draw(snr_db=0.0, runs=4)
        >>> truth = Truth(draws.bits[:, 0], link.transmit(draws)[:, 0])
        >>> coded_bits = link.code.encode(truth.bits)
        >>> Perfect().offer(None, truth).equal(link.modulation.modulate(coded_bits))
        True
    """

    bits: Tensor
    symbols: Tensor
    relay_symbols: Tensor | None = None

    @property
    def on_relay_points(self) -> Tensor:
        """The symbols that a relay sends if it makes no error, [runs, m]."""
        return self.symbols if self.relay_symbols is None else self.relay_symbols


@dataclass
class Observation:
    """A relay's received frame in one slot, with its channel estimates, LLRs and decisions.

    The relay receives y = h x + g z + w, where x is the source's symbol, z the other relay's symbol
    or zero, and w the noise. The link builds the observation and gives it to the selector and the
    `Relay`. LLRs and decisions are computed when they are first read.

    Channel gains are the relay's estimates, and include the transmit power. Gains and variances are
    [runs, 1] under block fading, and [runs, m] where they change inside a slot, as on a mobile
    channel or under OFDM. With several antennas, the five fields from `received` on describe the
    maximum-ratio combination for the source's signal, and `heard` holds every antenna.

    Attributes:
        relay: The `Relay` whose methods detect and regenerate the frame.
        code: The link's channel code.
        constellation: The constellation on which the source sends.
        received: The complex received samples y, [runs, m].
        gain: The estimate of the channel gain h from the source, [runs, m or 1].
        noise_var: The noise variance plus the error variance of `gain`, [runs, m or 1].
        inter_relay_gain: The estimate of the channel gain g from the other relay, [runs, m or 1].
        inter_relay_error_var: The error variance of that estimate, [runs, m or 1].
        other_share: The share of its symbols that the other relay sent, from 0 to 1, [runs, 1].
        other_sent: The mask of the positions at which the other relay sent, [runs, m]. It is None
            unless the relay is given them, as `PaperRelay("symbol")` is.
        soft: Whether the first decoding also computes the LLRs of the coded bits, which saves a
            second decoding if they are read.
        slot: The index of this slot in the run, counted from 0.
        heard: The received signal and the channel estimates at every antenna.
        receiver: The relay's channel estimator and detector.
        from_pilots: `heard` with the pilots' channel estimates, before the estimator refined them.

    Examples:
        Wrong symbols have a larger square deviation than correct ones.

        >>> from vfdtorch import Link
        >>> link, slots = Link(frames=2), []
        >>> draws = link.draw(snr_db=0.0, runs=32)
        >>> symbols = link.transmit(draws)
        >>> _ = link.run_relays(draws, symbols, watch=lambda seen, *_: slots.append(seen))
        >>> seen = slots[1]  # The Observation of the second frame.
        >>> wrong = seen.symbols != symbols[:, 1]
        >>> bool(seen.deviation[wrong].mean() > 2 * seen.deviation[~wrong].mean())
        True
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
        """The `Receiver` that holds this relay's channel estimator and detector."""
        return self.receiver or Receiver(self.constellation)

    @cached_property
    def antennas(self) -> Heard:
        """The detector's input: the samples, [runs, antennas, m], with their channel estimates."""
        return heard_by(self)

    @property
    def relay_constellation(self) -> Constellation:
        """The constellation on which this relay sends."""
        return self.front.relay_constellation or self.constellation

    def afresh(self, estimating: bool = False) -> "Observation":
        """Return a copy without cached results. With `estimating`, the estimator runs again too."""
        fields = fields_of(self)
        if estimating and self.from_pilots is not None:
            fields["heard"] = (self.receiver or self.front).estimate(self.from_pilots)
        return type(self)(**fields)

    @cached_property
    def _aligned(self) -> Heard:
        return self.antennas if self.antennas.antennas == 1 else self.antennas.aligned()

    @cached_property
    def interference(self) -> Tensor:
        """The interference power: `|g|^2` plus the estimate's error variance, [runs, m or 1]."""
        return mean_power(self.inter_relay_gain, self.inter_relay_error_var)

    @cached_property
    def detection(self) -> Detection:
        """The detector's output for this frame, as `Relay.detect` computes it."""
        return self.relay.detect(self)

    @property
    def channel_llr(self) -> Tensor:
        """The detector's LLRs of the coded bits, [runs, n]."""
        return self.detection.source

    @cached_property
    def decoded(self) -> Decoded:
        """The decoder's output for `channel_llr`.

        Its `info` holds the posterior LLRs of the information bits, [runs, k], and its `coded` the
        extrinsic LLRs of the coded bits, [runs, n].
        """
        return self.code.decode(self.channel_llr, coded=True)

    @property
    def read_soft(self) -> bool:
        """Whether `decoded` has been read. If so, the link sets `soft` in the following slots."""
        return "decoded" in vars(self)

    @cached_property
    def info_llr(self) -> Tensor:
        """The posterior LLRs of the information bits, [runs, k], at less cost than `decoded`."""
        if self.soft or self.read_soft or self.relay.soft_decoding:
            return self.decoded.info
        return self.code.decode(self.channel_llr, coded=False).info

    @cached_property
    def decoder_llr(self) -> Tensor:
        """The decoder's posterior LLRs of the coded bits, [runs, n]."""
        return self.channel_llr + checked_extrinsics(
            self.code, self.decoded.coded, self.channel_llr
        )

    @cached_property
    def joint(self) -> Detection:
        """The joint detection of both signals, which needs the phase of the inter-relay gain."""
        return self.detect_jointly()

    @cached_property
    def joint_llr(self) -> Tensor:
        """The posterior LLRs of the coded bits after decoding the joint detection, [runs, n]."""
        if self.detection is self.joint:
            return self.decoder_llr
        return self.joint.source + extrinsics(self.code, self.joint.source)

    def detect_jointly(
        self, prior: Tensor | None = None, other_prior: Tensor | None = None
    ) -> Detection:
        """Detect the source's and the other relay's symbols jointly.

        A data-aided estimator or an adaptive detector is first updated with the priors.

        Args:
            prior: The prior LLRs of the source's coded bits, [runs, n].
            other_prior: The prior LLRs of the other relay's coded bits, [runs, n].
        """
        heard, priors = self.antennas, (prior, other_prior)
        if prior is not None:
            self.front = self.front.taught(self._latest[0], 1 - self.other_share, priors)
            if self.front.estimator.uses_decoder and self.heard is not None:
                heard = self.front.estimate(self.heard, priors)
            self._latest = (heard, other_prior)
        return self.front.detect(self.front.hypotheses(heard, 1 - self.other_share, priors))

    @cached_property
    def _latest(self) -> tuple[Heard, Tensor | None]:
        """The channel estimates of the last detection, and its priors of the other relay's bits."""
        return self.antennas, None

    def memory(self) -> Any:
        """Return an adaptive detector's state, updated from this slot's last decoding."""
        heard, other_prior = self._latest
        own = checked_extrinsics(self.code, self.decoded.coded, self.channel_llr)
        return self.front.taught(heard, 1 - self.other_share, (own, other_prior)).memory

    def detect_under_noise(self, silence_prior: Tensor, weight: Tensor | None = None) -> Detection:
        """Detect the source's symbols, treating the interference as Gaussian noise.

        Args:
            silence_prior: The probability that the other relay is silent at a position,
                [runs, m or 1].
            weight: A factor on the interference power, [runs, m or 1]. None stands for 1.
        """
        given = self.front.hypotheses(self._aligned, silence_prior)
        return self.front.detect(other_as_noise(given, weight))

    @cached_property
    def info_bits(self) -> Tensor:
        """The decoded information bits, [runs, k]."""
        return negative(self.info_llr)

    @cached_property
    def bits(self) -> Tensor:
        """The coded bits that the relay would forward, [runs, n]."""
        return self.relay.regenerate(self)

    @cached_property
    def symbols(self) -> Tensor:
        """The relay's decisions x^, which are `bits` on the source's constellation, [runs, m]."""
        return self.constellation.modulate(self.bits, self.received.dtype)

    @cached_property
    def relay_symbols(self) -> Tensor:
        """The same `bits` on the constellation on which the relay sends, [runs, m]."""
        if self.relay_constellation is self.constellation:
            return self.symbols
        return self.relay_constellation.modulate(self.bits, self.received.dtype)

    @cached_property
    def deviation(self) -> Tensor:
        """The square deviation `|W y - x^|^2` of the MMSE estimate from the decision, [runs, m].

        For one antenna `W = conj(h) / (|h|^2 + noise_var + p interference)`, where p is the
        probability from `Relay.interfered` that the other relay sent at that position.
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
        """Group LLRs, [runs, n], as [runs, m, bits], positive where they agree with `bits`."""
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
