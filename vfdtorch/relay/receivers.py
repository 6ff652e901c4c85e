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
    """The steps that an Observation runs on demand. They default to the paper's.

    Override any of them. A relay that overrides `waveform` and not `regenerate` is taken to send
    no symbols, so none of them count as wrong.

    Examples:
        >>> class Normalising(Relay):
        ...     def waveform(self, seen):
        ...         return (seen.received * seen.gain.conj()).sgn()
    """

    told_positions = False
    soft_decoding = False

    @property
    def decodes(self) -> bool:
        kind = type(self)
        return kind.waveform is Relay.waveform or kind.regenerate is not Relay.regenerate

    def detect(self, seen: Observation) -> Detection:
        return seen.detect_under_noise(1 - seen.other_share)

    def regenerate(self, seen: Observation) -> Tensor:
        """The channel bits to forward, [runs, n]."""
        return seen.code.encode(seen.info_bits)

    def interfered(self, seen: Observation) -> Tensor:
        """The probability that the other relay's signal lies on each symbol."""
        return _posterior_sent(seen.detection.silence, seen.other_share)

    def waveform(self, seen: Observation) -> Tensor:
        """What is sent at the selected positions, [runs, m]."""
        return seen.relay_symbols


class WaveformOf(Relay):
    """The relay that a link makes of any other object with a `waveform` method."""

    def __init__(self, part: Any) -> None:
        super().__init__()
        self.part = part

    def waveform(self, seen: Observation) -> Tensor:
        return check_waveform(self.part, self.part.waveform(seen), seen.received)


class PaperRelay(Relay):
    """Takes the other relay's signal for Gaussian noise, decodes, and encodes again.

    With g the inter-relay gain and a the share of symbols that the other relay sent,
    `interference` picks the noise variance of a symbol:

    - `full`: 1 + |g|^2
    - `frame`: 1 + a |g|^2
    - `symbol`: 1 where the other relay was silent, else 1 + |g|^2
    - `inferred`: the mixture of those two, weighted 1 - a and a

    Args:
        interference: One of those four.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(relay=PaperRelay("frame"), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> relayed.sent.shape
        torch.Size([8, 2, 512])
    """

    def __init__(self, interference: str = "inferred") -> None:
        super().__init__()
        self.interference = choice("interference", interference, READINGS)

    @property
    def provides(self) -> frozenset[Trait]:
        """A subclass may detect in another way."""
        return frozenset({Trait.WHITENS_ANTENNAS} if type(self) is PaperRelay else ())

    @property
    def told_positions(self) -> bool:  # type: ignore[override]
        return self.interference == "symbol"

    def detect(self, seen: Observation) -> Detection:
        if self.interference in ("full", "frame"):
            return seen.detect_under_noise(0 * seen.other_share, self.interfered(seen))
        sent = self.interfered(seen) if self.told_positions else seen.other_share
        return seen.detect_under_noise(1 - sent)

    def regenerate(self, seen: Observation) -> Tensor:
        """As the base class does. Stating it says that a subclass's waveform stands for symbols."""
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
    """Runs the destination's detector on both signals, and forwards its decoder's channel bits.

    It does not encode again, since one wrong bit would flip the accumulator for the rest of
    the frame. With `soft` it sends each symbol's posterior mean, whose power is at most the
    symbol's expected power. Each further one of `passes` also decodes the other relay's frame,
    and detects again with both decoders' extrinsics as priors.

    Args:
        soft: Send posterior means in place of points.
        passes: Of detecting and decoding.

    Examples:
        >>> from vfdtorch.relay import Always
        >>> from vfdtorch import Link
        >>> link = Link(Always(), relay=JointRelay(), frames=2)
        >>> draws = link.draw(10.0, runs=8)
        >>> relayed = link.run_relays(draws, link.transmit(draws))
        >>> relayed.signal.shape
        torch.Size([8, 2, 512])
    """

    soft_decoding = True

    def __init__(self, soft: bool = False, passes: int = 1) -> None:
        super().__init__()
        self.soft, self.passes = flag("soft", soft), integer("passes", passes, 1, 100)

    def detect(self, seen: Observation) -> Detection:
        found = seen.joint
        for _ in range(self.passes - 1):
            own, other = extrinsics(seen.code, torch.stack(found[:2]))
            found = seen.detect_jointly(own, other.clamp(-_OTHER_LIMIT, _OTHER_LIMIT))
        return found

    def regenerate(self, seen: Observation) -> Tensor:
        return negative(seen.decoder_llr)

    def waveform(self, seen: Observation) -> Tensor:
        if self.soft:
            return seen.relay_constellation.mean_symbol(seen.decoder_llr)
        return seen.relay_symbols

    def hand_built_rival(self) -> Relay:
        return JointRelay(self.soft, self.passes)


@elementwise()
def _posterior_sent(silence: Tensor, share: Tensor) -> Tensor:
    return share / (share + (1 - share) * silence.exp())
