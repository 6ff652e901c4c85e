"""How a relay turns a received frame into the symbols that it could forward."""

from typing import Any

import torch
from torch import Tensor

from vfdtorch.coding.frame import extrinsics
from vfdtorch.core.checks import choice, flag, integer
from vfdtorch.core.part import PartModule, Trait
from vfdtorch.core.tensors import check_waveform
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.masks import negative
from vfdtorch.modem import Detection
from vfdtorch.relay.observation import Observation

READINGS = ("inferred", "symbol", "frame", "full")
_OTHER_LIMIT = 6.0  # What the other relay sent need not be a codeword.


class Relay(PartModule):
    """The base class of a relay's signal processing: detect, decode, re-encode and modulate.

    Each method defaults to the paper's decode-and-forward relay, and a subclass may override any of
    them. The `Observation` calls them when their results are first needed. A relay that overrides
    `waveform` but not `regenerate` is taken to send no symbols, so no wrong symbols are counted for
    it.

    Attributes:
        told_positions: Whether the link reveals where the other relay sent, in
            `Observation.other_sent`.
        soft_decoding: Whether the relay always needs the decoder's LLRs of the coded bits.

    Examples:
        A demodulate-and-forward relay skips the decoder, so more of its frames have errors.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Always
        >>> class Demodulate(Relay):
        ...     def regenerate(self, seen):
        ...         return seen.channel_llr < 0
        >>> def wrong_symbols(relay):
        ...     link = Link(Always(), relay=relay, frames=1)
        ...     draws = link.draw(snr_db=0.0, runs=32)
        ...     return link.run_relays(draws, link.transmit(draws)).wrong
        >>> int((wrong_symbols(Demodulate()) > 0).sum()) > int((wrong_symbols(Relay()) > 0).sum())
        True
    """

    told_positions = False
    soft_decoding = False

    @property
    def decodes(self) -> bool:
        """Whether the relay's signal stands for decided symbols, whose errors can be counted."""
        kind = type(self)
        return kind.waveform is Relay.waveform or kind.regenerate is not Relay.regenerate

    def detect(self, seen: Observation) -> Detection:
        """Return the LLRs of the source's coded bits, treating the interference as noise."""
        return seen.detect_under_noise(1 - seen.other_share)

    def regenerate(self, seen: Observation) -> Tensor:
        """Return the coded bits to forward, [runs, n], by re-encoding the decoded bits."""
        return seen.code.encode(seen.info_bits)

    def interfered(self, seen: Observation) -> Tensor:
        """Return the probability that the other relay sent at each position, [runs, m or 1]."""
        return _posterior_sent(seen.detection.silence, seen.other_share)

    def waveform(self, seen: Observation) -> Tensor:
        """Return the complex signal to send, [runs, m], before the selector's mask is applied."""
        return seen.relay_symbols


class WaveformOf(Relay):
    """The relay that a link makes of any other object with a `waveform` method."""

    def __init__(self, part: Any) -> None:
        super().__init__()
        self.part = part

    def waveform(self, seen: Observation) -> Tensor:
        return check_waveform(self.part, self.part.waveform(seen), seen.received)


class PaperRelay(Relay):
    """The paper's decode-and-forward relay, which treats the interference as Gaussian noise.

    It demaps the frame, decodes it and encodes it again. With g the inter-relay gain and a the
    share of symbols that the other relay sent, the demapper assumes this variance of noise plus
    interference:

    - `full`: `1 + |g|^2` at every position.
    - `frame`: `1 + a |g|^2` at every position.
    - `symbol`: 1 where the other relay was silent, and `1 + |g|^2` elsewhere. The relay is given
      those positions.
    - `inferred`: a mixture of those two variances, with the weights 1 - a and a.

    Args:
        interference: The model of the interference: "full", "frame", "symbol" or "inferred".

    Examples:
        The first frame of a run is free of interference, and the second suffers from it.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Always
        >>> link = Link(Always(), relay=PaperRelay("frame"), frames=2)
        >>> draws = link.draw(snr_db=20.0, runs=32)
        >>> symbols = link.transmit(draws)
        >>> errors = (link.run_relays(draws, symbols).signal != symbols).float().mean((0, 2))
        >>> bool(errors[0] < 0.01), bool(errors[1] > 0.1)
        (True, True)
    """

    def __init__(self, interference: str = "inferred") -> None:
        super().__init__()
        self.interference = choice("interference", interference, READINGS)

    @property
    def provides(self) -> frozenset[Trait]:
        """The relay's traits. A subclass inherits none, since it may detect in another way."""
        return frozenset({Trait.WHITENS_ANTENNAS} if type(self) is PaperRelay else ())

    @property
    def told_positions(self) -> bool:  # type: ignore[override]
        """Whether the relay is given the other relay's positions, which holds for "symbol"."""
        return self.interference == "symbol"

    def detect(self, seen: Observation) -> Detection:
        if self.interference in ("full", "frame"):
            return seen.detect_under_noise(0 * seen.other_share, self.interfered(seen))
        sent = self.interfered(seen) if self.told_positions else seen.other_share
        return seen.detect_under_noise(1 - sent)

    def regenerate(self, seen: Observation) -> Tensor:
        """Return the re-encoded bits, [runs, n].

        Because this is defined here, a subclass that overrides only `waveform` still has its wrong
        symbols counted.
        """
        return super().regenerate(seen)

    def interfered(self, seen: Observation) -> Tensor:
        if self.interference == "full":
            return seen.other_share.new_ones(seen.other_share.shape)
        if self.interference == "frame":
            return seen.other_share
        if seen.other_sent is not None:
            return seen.other_sent.to(seen.other_share.dtype)
        return super().interfered(seen)


class JointRelay(Relay):
    """A relay with joint MAP detection of the source's and the other relay's symbols.

    It forwards the decoder's decisions on the coded bits. It does not re-encode, because one wrong
    information bit would flip the code's accumulator for the rest of the frame.

    Args:
        soft: Whether to send each symbol's posterior mean in place of a constellation point. The
            mean's power is at most the symbol's expected power.
        passes: The number of receiver iterations, from 1 to 100. Each further one also decodes the
            other relay's frame, and detects again with the extrinsic LLRs of both frames as priors.

    Examples:
        Under inter-relay interference it makes far fewer errors than the paper's relay.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Always
        >>> def wrong_symbols(relay):
        ...     link = Link(Always(), relay=relay, frames=4)
        ...     draws = link.draw(snr_db=10.0, runs=16)
        ...     return int(link.run_relays(draws, link.transmit(draws)).wrong.sum())
        >>> wrong_symbols(JointRelay()) < wrong_symbols(PaperRelay()) / 5
        True
    """

    soft_decoding = True

    def __init__(self, soft: bool = False, passes: int = 1) -> None:
        super().__init__()
        self.soft, self.passes = flag("soft", soft), integer("passes", passes, 1, 100)

    def detect(self, seen: Observation) -> Detection:
        """Return the joint detection of both signals in the last receiver iteration."""
        found = seen.joint
        for _ in range(self.passes - 1):
            own, other = extrinsics(seen.code, torch.stack(found[:2]))
            found = seen.detect_jointly(own, other.clamp(-_OTHER_LIMIT, _OTHER_LIMIT))
        return found

    def regenerate(self, seen: Observation) -> Tensor:
        """Return the decoder's hard decisions on the coded bits, [runs, n]."""
        return negative(seen.decoder_llr)

    def waveform(self, seen: Observation) -> Tensor:
        """Return the decided symbols, or with `soft` their posterior means, [runs, m]."""
        if self.soft:
            return seen.relay_constellation.mean_symbol(seen.decoder_llr)
        return seen.relay_symbols

    def hand_built_rival(self) -> Relay:
        return JointRelay(self.soft, self.passes)


@elementwise()
def _posterior_sent(silence: Tensor, share: Tensor) -> Tensor:
    return share / (share + (1 - share) * silence.exp())
