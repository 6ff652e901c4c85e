"""The analytic selectors.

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

# The keys that only matter to what a relay hears, and those that only matter to what it sends.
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
    """The paper's rule: forward a symbol whose square deviation is at most `epsilon`.

    That is |W y - x|^2, with the decoded symbol x and W = conj(h) / (|h|^2 + noise variance).
    It maps an `Observation` to a mask, [runs, m].

    Args:
        epsilon: Relative to unit symbol energy.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(SquareDeviation(epsilon=0.25), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> relayed.sent.shape
        torch.Size([8, 2, 512])
    """

    def __init__(self, epsilon: float = 0.25) -> None:
        super().__init__()
        self.epsilon = number("epsilon", epsilon, 0)

    def forward(self, seen: Observation) -> Tensor:
        return seen.deviation <= self.epsilon


class LlrThreshold(Selector):
    """Forward a symbol if each of its bits has an LLR of at least `threshold` in its favour.

    `llr` picks the demapper's LLRs ("channel"), the decoder's posteriors ("decoder"), or the
    posteriors from decoding the joint detector's LLRs ("joint"), which need the phase of the
    inter-relay gain.

    It maps an `Observation` to a mask, [runs, m].

    Args:
        threshold: In nats.
        llr: "channel", "decoder" or "joint".

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(LlrThreshold(1.0, llr="joint"), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> relayed.sent.shape
        torch.Size([8, 2, 512])
    """

    def __init__(self, threshold: float = 1.0, llr: str = "channel") -> None:
        super().__init__()
        self.threshold = number("threshold", threshold, -1000, 1000)
        self.llr = choice("llr", llr, ("channel", "decoder", "joint"))

    @property
    def reads_decoder_llr(self) -> bool:  # type: ignore[override]
        return self.llr == "decoder"

    def forward(self, seen: Observation) -> Tensor:
        signed = seen.signed(getattr(seen, f"{self.llr}_llr"))
        return reduce(torch.minimum, signed.unbind(-1)) >= self.threshold


class Always(Selector):
    """Forward everything.

    It maps an `Observation` to a mask, [runs, m].

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(Always(), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> bool(relayed.sent.all())
        True
    """

    @property
    def provides(self) -> frozenset[Trait]:
        """A subclass may forward less."""
        return frozenset({Trait.FORWARDS_ALL} if type(self) is Always else ())

    def hand_built_rival(self) -> Selector:
        return Always()

    def forward(self, seen: Observation) -> Tensor:
        return _whole_frame(True, seen)


class Direct(Selector):
    """No relay. The destination knows that.

    It maps an `Observation` to a mask, [runs, m].

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(Direct(), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> bool(relayed.sent.any())
        False
    """

    first_stage = "draws"  # Without a relay, no relay's pilots are on the air.

    @property
    def provides(self) -> frozenset[Trait]:
        """A subclass may read what the relay hears."""
        deaf = {Trait.IGNORES_SAMPLES} if type(self) is Direct else set()
        return frozenset({Trait.NO_RELAY, *deaf})

    def unread_keys(self, link: Any) -> dict[str, str]:
        keys = () if link.relays_listen else (*_RECEIVING, *_FORWARDING)
        return dict.fromkeys(keys, "the scheme direct has no relay")

    def forward(self, seen: Observation) -> Tensor:
        return _whole_frame(False, seen)


class Genie(Selector):
    """A selector that uses the true bits: `forward(seen, truth)`. No other kind gets them.

    It maps an `Observation` and the `Truth` to a mask, [runs, m].

    Examples:
        >>> class FirstBitRight(Genie):
        ...     def forward(self, seen, truth):
        ...         right = (seen.decoded.info[:, :1] < 0) == truth.bits[:, :1]
        ...         return right.expand(seen.received.shape)
    """

    needs = frozenset({Need.TRUE_BITS})

    def offer(self, seen: Observation, truth: Truth) -> Tensor | None:
        """Symbols to send in place of the relay's own, on the relay's points."""
        return None


class Perfect(Genie):
    """Forward the true frame.

    It maps an `Observation` and the `Truth` to a mask, [runs, m].

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(Perfect(), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> torch.equal(relayed.signal, link.transmit(draws))
        True
    """

    @property
    def provides(self) -> frozenset[Trait]:
        """A subclass may read what the relay hears."""
        return frozenset({Trait.IGNORES_SAMPLES} if type(self) is Perfect else ())

    def unread_keys(self, link: Any) -> dict[str, str]:
        # A relay may still be chosen by what it would hear, which then changes no count.
        keys = () if link.relays_listen else _RECEIVING
        return dict.fromkeys(keys, "a perfect relay sends the true frame, whatever it hears")

    def offer(self, seen: Observation, truth: Truth) -> Tensor:
        return truth.on_relay_points

    def forward(self, seen: Observation, truth: Truth) -> Tensor:
        return _whole_frame(True, seen)


class Crc(Genie):
    """Forward the frame if it decoded without error, as an ideal CRC would.

    It maps an `Observation` and the `Truth` to a mask, [runs, m].

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(Crc(), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> int(relayed.wrong.sum())
        0
    """

    def forward(self, seen: Observation, truth: Truth) -> Tensor:
        return _whole_frame(count_differences(seen.info_bits, truth.bits) == 0, seen)


class ErrorThreshold(Genie):
    """Forward the frame if the share of wrong information bits is under `max_error_rate`.

    It maps an `Observation` and the `Truth` to a mask, [runs, m].

    Args:
        max_error_rate: 0 to 1.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(ErrorThreshold(0.1), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> torch.equal(relayed.sent.any(-1), relayed.sent.all(-1))
        True
    """

    def __init__(self, max_error_rate: float = 0.1) -> None:
        super().__init__()
        self.max_error_rate = number("max_error_rate", max_error_rate, 0, 1)

    def forward(self, seen: Observation, truth: Truth) -> Tensor:
        rate = count_differences(seen.info_bits, truth.bits) / seen.code.info_bits
        return _whole_frame(rate < self.max_error_rate, seen)


class Oracle(Genie):
    """Forward exactly the symbols that are right.

    It maps an `Observation` and the `Truth` to a mask, [runs, m].

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(Oracle(), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> int(relayed.wrong.sum())
        0
    """

    def forward(self, seen: Observation, truth: Truth) -> Tensor:
        return same_symbol(seen.symbols, truth.symbols)
