"""How a relay turns a received frame into the symbols that it could forward."""

import torch
from torch import Tensor, nn

from vfdtorch.backend import elementwise
from vfdtorch.checks import choice, flag, integer
from vfdtorch.modem import Detection, detect
from vfdtorch.relay.observation import Observation
from vfdtorch.tensors import negative

READINGS = ("inferred", "symbol", "frame", "full")
_OTHER_LIMIT = 6.0  # What the other relay sent need not be a codeword.


class Relay(nn.Module):
    """The steps that an Observation runs on demand."""

    told_positions = False
    soft_decoding = False

    def detect(self, seen: Observation) -> Detection:
        raise NotImplementedError

    def regenerate(self, seen: Observation) -> Tensor:
        """The channel bits to forward, [runs, n]."""
        raise NotImplementedError

    def interfered(self, seen: Observation) -> Tensor:
        """The probability that the other relay's signal lies on each symbol."""
        return _posterior_sent(seen.detection.silence, seen.other_share)

    def waveform(self, seen: Observation) -> Tensor:
        """What is sent at the selected positions."""
        return seen.symbols


class PaperRelay(Relay):
    """Takes the other relay's signal for Gaussian noise, decodes, and encodes again.

    With g the inter-relay gain and a the share of symbols that the other relay sent,
    `interference` picks the noise variance of a symbol:

    - `full`: 1 + |g|^2
    - `frame`: 1 + a |g|^2
    - `symbol`: 1 where the other relay was silent, else 1 + |g|^2
    - `inferred`: the mixture of those two, weighted 1 - a and a
    """

    def __init__(self, interference: str = "inferred") -> None:
        super().__init__()
        self.interference = choice("interference", interference, READINGS)

    @property
    def told_positions(self) -> bool:  # type: ignore[override]
        return self.interference == "symbol"

    def detect(self, seen: Observation) -> Detection:
        if self.interference in ("full", "frame"):
            other_var, silence = seen.interference * self.interfered(seen), 0 * seen.other_share
        else:
            sent = self.interfered(seen) if self.told_positions else seen.other_share
            other_var, silence = seen.interference, 1 - sent
        heard = (seen.constellation, seen.received, seen.gain, seen.noise_var)
        return detect(*heard, other_var=other_var, silence_prior=silence)

    def regenerate(self, seen: Observation) -> Tensor:
        return seen.code.encode(seen.info_bits)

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
    """

    soft_decoding = True

    def __init__(self, soft: bool = False, passes: int = 1) -> None:
        super().__init__()
        self.soft, self.passes = flag("soft", soft), integer("passes", passes, 1, 100)

    def detect(self, seen: Observation) -> Detection:
        found = seen.joint
        for _ in range(self.passes - 1):
            own, other = seen.code.decode(torch.stack(found[:2]), coded=True).coded
            found = seen.detect_jointly(own, other.clamp(-_OTHER_LIMIT, _OTHER_LIMIT))
        return found

    def regenerate(self, seen: Observation) -> Tensor:
        return negative(seen.decoder_llr)

    def waveform(self, seen: Observation) -> Tensor:
        return seen.constellation.mean_symbol(seen.decoder_llr) if self.soft else seen.symbols


@elementwise()
def _posterior_sent(silence: Tensor, share: Tensor) -> Tensor:
    return share / (share + (1 - share) * silence.exp())
