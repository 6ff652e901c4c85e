"""The model-based and the genie-aided selectors.

A selector is any nn.Module that maps an Observation to [runs, m]: a boolean mask, or
scores, of which those at or above zero are forwarded.
"""

from functools import reduce
from typing import Any

import torch
from torch import Tensor

from vfdtorch.core.checks import choice, number
from vfdtorch.core.part import Need, PartModule, Trait
from vfdtorch.core.tensors import on_device
from vfdtorch.kernels.masks import count_differences, same_symbol
from vfdtorch.relay.observation import Observation, Truth

# The keys that affect only what a relay receives, and those that affect only what it sends.
_RECEIVING = (
    *("relay", "scheme.relay", "relay_detector", "relay_estimator"),
    *("channel.relay_antennas", "channel.inter_relay", "channel.source_relay_db"),
    "protocol.self_interference_db",
)
_FORWARDING = (
    *("channel.relay_destination_db", "channel.geometry", "power.relay_db", "relay_modulation"),
    *("destination.silence_prior", "destination.error_prior", "destination.em_steps"),
    "protocol.relays",
)


class Selector(PartModule):
    """An optional base class. `reads_decoder_llr` saves one decoding in a run's first slot."""

    reads_decoder_llr = False


def _whole_frame(keep: Tensor | bool, seen: Observation) -> Tensor:
    return on_device(keep, torch.bool, seen.received.device).expand(seen.received.shape)


class SquareDeviation(Selector):
    """The paper's selector: forward a symbol if its square deviation is at most `epsilon`.

    The square deviation is `|W y - x|^2`, where y is the received sample, x the decoded and
    re-encoded symbol, and `W = conj(h) / (|h|^2 + variance of noise and interference)` the MMSE
    equalizer. The selector maps an `Observation` to a boolean mask, [runs, m].

    Args:
        epsilon: The threshold, at least 0 and relative to unit symbol energy.

    Examples:
        A tighter threshold lowers the share of wrong symbols among the forwarded ones.

        >>> from vfdtorch import Link
        >>> def wrong_share(epsilon):
        ...     link = Link(SquareDeviation(epsilon), frames=4)
        ...     draws = link.draw(snr_db=6.0, runs=16)
        ...     relayed = link.run_relays(draws, link.transmit(draws))
        ...     return float(relayed.wrong.sum() / relayed.sent.sum())
        >>> wrong_share(0.25) < wrong_share(4.0) / 2
        True
    """

    def __init__(self, epsilon: float = 0.25) -> None:
        super().__init__()
        self.epsilon = number("epsilon", epsilon, 0)

    def forward(self, seen: Observation) -> Tensor:
        return seen.deviation <= self.epsilon


class LlrThreshold(Selector):
    """LLR-threshold selection: forward a symbol if all of its bits are reliable.

    A bit b that the relay would send is reliable if `(1 - 2 b) LLR >= threshold`. The selector maps
    an `Observation` to a boolean mask, [runs, m].

    Args:
        threshold: The smallest accepted LLR in nats, from -1000 to 1000.
        llr: The LLRs to test: the detector's ("channel"), the decoder's posteriors ("decoder"), or
            the posteriors after joint detection and decoding ("joint"). The last need the phase of
            the inter-relay gain.

    Examples:
        A high threshold forwards many symbols, and hardly any wrong ones.

        >>> from vfdtorch import Link
        >>> link = Link(LlrThreshold(4.0), frames=4)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> forwarded, wrong = int(relayed.sent.sum()), int(relayed.wrong.sum())
        >>> forwarded > 0.3 * relayed.sent.numel(), wrong < 0.01 * forwarded
        (True, True)
    """

    def __init__(self, threshold: float = 1.0, llr: str = "channel") -> None:
        super().__init__()
        self.threshold = number("threshold", threshold, -1000, 1000)
        self.llr = choice("llr", llr, ("channel", "decoder", "joint"))

    @property
    def reads_decoder_llr(self) -> bool:  # type: ignore[override]
        """Whether the selector reads the decoder's LLRs of the coded bits."""
        return self.llr == "decoder"

    def forward(self, seen: Observation) -> Tensor:
        signed = seen.signed(getattr(seen, f"{self.llr}_llr"))
        return reduce(torch.minimum, signed.unbind(-1)) >= self.threshold


class Always(Selector):
    """Relaying without selection: forward every symbol, including the wrong ones.

    It maps an `Observation` to a mask that is true everywhere, [runs, m].

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(Always(), frames=4)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> bool(relayed.sent.all()), int(relayed.wrong.sum()) > 1000
        (True, True)
    """

    @property
    def provides(self) -> frozenset[Trait]:
        """The selector's traits. A subclass inherits none, since it may forward less."""
        return frozenset({Trait.FORWARDS_ALL} if type(self) is Always else ())

    def hand_built_rival(self) -> Selector:
        return Always()

    def forward(self, seen: Observation) -> Tensor:
        return _whole_frame(True, seen)


class Direct(Selector):
    """Direct transmission: no relay sends, and the destination knows that.

    It maps an `Observation` to a mask that is false everywhere, [runs, m].

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(Direct(), frames=4)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> bool(link.run_relays(draws, link.transmit(draws)).sent.any())
        False
        >>> bool(link(draws).silent.all())  # The destination expects no relayed symbol.
        True
    """

    first_stage = "draws"  # Without a relay, no relay's pilots are on the air.

    @property
    def provides(self) -> frozenset[Trait]:
        """The selector's traits. A subclass is not assumed to ignore the received samples."""
        deaf = {Trait.IGNORES_SAMPLES} if type(self) is Direct else set()
        return frozenset({Trait.NO_RELAY, *deaf})

    def unread_keys(self, link: Any) -> dict[str, str]:
        keys = () if link.relays_listen else (*_RECEIVING, *_FORWARDING)
        return dict.fromkeys(keys, "the scheme direct has no relay")

    def forward(self, seen: Observation) -> Tensor:
        return _whole_frame(False, seen)


class Genie(Selector):
    """The base class of genie-aided selectors, which are given the frame that the source sent.

    A subclass defines `forward(seen, truth)`, which maps an `Observation` and the `Truth` to a
    boolean mask, [runs, m]. Other selectors are not given the true frame.

    Examples:
        A selector that forwards a frame only if all its symbols are correct:

        >>> from vfdtorch import Link
        >>> class WholeFrames(Genie):
        ...     def forward(self, seen, truth):
        ...         correct = seen.symbols == truth.symbols
        ...         return correct.all(-1, keepdim=True).expand_as(correct)
        >>> link = Link(WholeFrames(), frames=4)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> bool(relayed.sent.any()), int(relayed.wrong.sum())
        (True, 0)
    """

    needs = frozenset({Need.TRUE_BITS})

    def offer(self, seen: Observation, truth: Truth) -> Tensor | None:
        """Return symbols on the relays' constellation, [runs, m], to replace the relay's decisions.

        The default, None, keeps the relay's own signal.
        """
        return None


class Perfect(Genie):
    """The genie-aided bound of an error-free relay, which always forwards the true frame.

    It maps an `Observation` and the `Truth` to a mask that is true everywhere, [runs, m].

    Examples:
        The relays send the source's symbols even at an SNR at which they could not decode.

        >>> from vfdtorch import Link
        >>> link = Link(Perfect(), frames=4)
        >>> draws = link.draw(snr_db=-20.0, runs=16)
        >>> symbols = link.transmit(draws)
        >>> link.run_relays(draws, symbols).signal.equal(symbols)
        True
    """

    @property
    def provides(self) -> frozenset[Trait]:
        """The selector's traits. A subclass is not assumed to ignore the received samples."""
        return frozenset({Trait.IGNORES_SAMPLES} if type(self) is Perfect else ())

    def unread_keys(self, link: Any) -> dict[str, str]:
        # Opportunistic selection still reads the hops into the relays, but that changes no count.
        keys = () if link.relays_listen else _RECEIVING
        return dict.fromkeys(keys, "a perfect relay sends the true frame, whatever it receives")

    def offer(self, seen: Observation, truth: Truth) -> Tensor:
        return truth.on_relay_points

    def forward(self, seen: Observation, truth: Truth) -> Tensor:
        return _whole_frame(True, seen)


class Crc(Genie):
    """CRC-based selective decode-and-forward: forward a frame only if it decoded without error.

    The check is ideal: it compares with the true information bits, and costs no rate. The selector
    maps an `Observation` and the `Truth` to a boolean mask, [runs, m].

    Examples:
        It drops some frames, and forwards no wrong symbol.

        >>> from vfdtorch import Link
        >>> link = Link(Crc(), frames=4)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> 0.3 < float(relayed.sent.float().mean()) < 0.9, int(relayed.wrong.sum())
        (True, 0)
    """

    def forward(self, seen: Observation, truth: Truth) -> Tensor:
        return _whole_frame(count_differences(seen.info_bits, truth.bits) == 0, seen)


class ErrorThreshold(Genie):
    """Genie-aided threshold relaying: forward a whole frame if the relay's BER in it is low.

    It maps an `Observation` and the `Truth` to a boolean mask, [runs, m].

    Args:
        max_error_rate: A frame is forwarded if its share of wrong information bits is below this
            value, which is from 0 to 1.

    Examples:
        A loose threshold forwards more than a CRC does, including wrong symbols.

        >>> from vfdtorch import Link
        >>> def relayed(selector):
        ...     link = Link(selector, frames=4)
        ...     draws = link.draw(snr_db=6.0, runs=16)
        ...     return link.run_relays(draws, link.transmit(draws))
        >>> loose, strict = relayed(ErrorThreshold(0.3)), relayed(Crc())
        >>> bool(loose.sent.sum() > strict.sent.sum()), bool(loose.wrong.sum() > 0)
        (True, True)
    """

    def __init__(self, max_error_rate: float = 0.1) -> None:
        super().__init__()
        self.max_error_rate = number("max_error_rate", max_error_rate, 0, 1)

    def forward(self, seen: Observation, truth: Truth) -> Tensor:
        rate = count_differences(seen.info_bits, truth.bits) / seen.code.info_bits
        return _whole_frame(rate < self.max_error_rate, seen)


class Oracle(Genie):
    """Genie-aided symbol selection: forward exactly the symbols that the relay decided correctly.

    It maps an `Observation` and the `Truth` to a boolean mask, [runs, m].

    Examples:
        It forwards a part of every frame, even of those that a CRC would drop, and no error.

        >>> from vfdtorch import Link
        >>> link = Link(Oracle(), frames=4)
        >>> draws = link.draw(snr_db=6.0, runs=16)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> bool(relayed.sent.any(-1).all()), bool(relayed.sent.all()), int(relayed.wrong.sum())
        (True, False, 0)
    """

    def forward(self, seen: Observation, truth: Truth) -> Tensor:
        return same_symbol(seen.symbols, truth.symbols)
