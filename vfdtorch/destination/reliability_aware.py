"""A receiver that estimates how far to trust the relay in each frame."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.coding import FrameCode
from vfdtorch.coding.frame import checked_extrinsics, extrinsics
from vfdtorch.core.checks import flag, integer, number
from vfdtorch.core.waiting import may_look
from vfdtorch.destination.base import Combination, Destination
from vfdtorch.destination.estimation import constant, disagreement, mixture_weight, through_errors
from vfdtorch.destination.reception import Copies, Decision, Reception
from vfdtorch.receiver.chain import NO_PRIORS, Priors

# Estimates stay this far inside their range, since EM cannot leave a boundary.
_MARGIN = 1e-4
# Copies that disagree up to this rate are trusted alike, until the decoder tells them apart.
_SHARED_BLAME = 0.03


class _Beliefs(NamedTuple):
    """The estimates and LLRs, by frame, that one receiver iteration gives to the next."""

    silence: Tensor
    error_rate: Tensor
    source: Tensor | None = None
    relay: Tensor | None = None  # With the relay's errors allowed for.
    extrinsic: Tensor | None = None

    def priors(self) -> Priors:
        """What the decoder and the other copy know of each copy's bits."""
        assert self.extrinsic is not None and self.source is not None and self.relay is not None
        relay_prior = through_errors(self.extrinsic + self.source, self.error_rate)
        return self.extrinsic + self.relay, relay_prior


class ReliabilityAware(Destination):
    """A modified MAP receiver that estimates how reliable the relay's copy of each frame is.

    Expectation-maximisation (EM) finds two unknowns for each frame: first the relay's share of
    silent symbols, and then, by comparison with the source's copy, the probability p that a
    forwarded bit is wrong. Each LLR L of the relay's copy becomes
    `ln(((1 - p) e^L + p) / (1 - p + p e^L))` before the copies are added and decoded.

    Each further receiver iteration feeds the LLRs of the decoder and of the other copy back to the
    detector as priors, which cancels each frame from the frames that it overlaps.

    It maps a `Reception` to a `Decision`, with LLRs [runs, frames, k].

    Args:
        passes: The number of receiver iterations, from 1 to 100.
        em_steps: The number of EM steps for each of the two unknowns, from 1 to 1000.
        silence_prior: The initial estimate of the silent share, from 0.0001 to 0.9999.
        error_prior: The initial estimate of p, from 0.0001 to 0.5.
        robust: Whether to estimate an error rate for the source's copy too, against the decoder's
            extrinsic LLRs. Otherwise every disagreement counts as a relay's error, which is wrong
            under impulsive noise, distortion and channel estimation errors. It costs one more
            decoding.

    Examples:
        When the relays forward their errors, it makes far fewer than the paper's receiver.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Always
        >>> paper = Link(Always(), frames=4)
        >>> draws = paper.draw(snr_db=15.0, runs=16)
        >>> def bit_errors(link):
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> bit_errors(paper.with_parts(destination=ReliabilityAware())) < bit_errors(paper) / 2
        True
    """

    robust = False

    def __init__(
        self,
        passes: int = 1,
        em_steps: int = 12,
        silence_prior: float = 0.2,
        error_prior: float = 0.1,
        robust: bool = False,
    ) -> None:
        super().__init__()
        self.passes = integer("passes", passes, 1, 100)
        self.em_steps = integer("em_steps", em_steps, 1, 1000)
        self.silence_prior = number("silence_prior", silence_prior, _MARGIN, 1 - _MARGIN)
        self.error_prior = number("error_prior", error_prior, _MARGIN, 0.5)
        if flag("robust", robust):  # An option that is off stays out of the task's hash.
            self.robust = True

    def cautions(self, link: Any) -> Iterator[str]:
        hardware = link.impairments
        rough = hardware.noise is not None or hardware.amplifier is not None
        unforeseen = rough and not link.detector.follows_hardware
        estimated = link.estimates_gains and link.channel.pilots is not None
        if not self.robust and link.has_relay and (unforeseen or estimated):
            yield (
                "reliability_aware blames the relay for the errors that hardware impairments or "
                "channel.pilots cause, and can then be worse than modified_map. Set "
                "destination.robust=true."
            )

    def combine(self, reception: Reception) -> Combination:
        """Estimate both unknowns, and return the sum of the copies' LLRs, [runs, frames, n]."""
        frames = reception.slots.relay_copy(reception.noise_var)
        start = _Beliefs(constant(self.silence_prior, frames), constant(self.error_prior, frames))
        return self._combined(reception, start, NO_PRIORS)

    def decode(self, reception: Reception, combination: Combination) -> Decision:
        """Decode, and run the further receiver iterations.

        A run stops early once all its LLRs have reached the code's `stop_llr`.
        """
        info, silent, beliefs = _decoded(reception.code, combination, self.passes > 1)
        runs, stop_llr = torch.arange(len(info), device=info.device), reception.code.stop_llr
        for left in reversed(range(self.passes - 1)):
            # As a frame stops iterating, a run stops once all its frames are certain.
            unsure = ~(info[runs].detach().abs().amin((1, 2)) >= (stop_llr or torch.inf))
            if may_look(unsure) and not unsure.all():  # Then the finished runs cost nothing.
                if not unsure.any():
                    break
                runs, reception = runs[unsure], reception.of_runs(unsure)
                beliefs = _Beliefs._make(x[unsure] for x in beliefs if x is not None)
                unsure = unsure[unsure]
            priors = beliefs.priors()
            reception = reception.refined(*priors, beliefs.silence)
            combination = self._combined(reception, beliefs, priors)
            latest, found, beliefs = _decoded(reception.code, combination, left > 0)
            info, silent = (
                old.index_copy(0, runs, new.where(unsure[:, None, None], old[runs]))
                for old, new in ((info, latest), (silent, found))
            )
        return Decision(info, silent)

    def _combined(self, reception: Reception, old: _Beliefs, priors: Priors) -> Combination:
        evidence = reception.silence_evidence(old.silence, *priors)
        silence = mixture_weight(evidence, old.silence, self.em_steps).clamp(_MARGIN, 1 - _MARGIN)
        copies = reception.detect(silence, *priors)

        source, relay, error_rate = self._weighed(reception.code, copies, old)
        beliefs = _Beliefs(silence, error_rate, source, relay)
        return Combination(source + relay, reception.silent(copies, silence), beliefs)

    def _weighed(self, code: FrameCode, copies: Copies, old: _Beliefs) -> tuple[Tensor, ...]:
        """Both copies' LLRs with their errors allowed for, and the relay's error rate."""

        def error_rate(copy: Tensor, known: Tensor) -> Tensor:
            evidence = disagreement(known, copy)
            return mixture_weight(evidence, old.error_rate, self.em_steps).clamp(_MARGIN, 0.5)

        source, extrinsic = copies.source, old.extrinsic
        rate = error_rate(copies.relay, source if extrinsic is None else source + extrinsic)
        if not self.robust:
            return source, through_errors(copies.relay, rate), rate
        shared = rate.clamp(max=_SHARED_BLAME)
        source = through_errors(source, shared)
        if extrinsic is None:
            extrinsic = extrinsics(code, source + through_errors(copies.relay, shared))
        rate = error_rate(copies.relay, source + extrinsic)
        relay = through_errors(copies.relay, rate)
        return (
            through_errors(copies.source, error_rate(copies.source, extrinsic + relay)),
            relay,
            rate,
        )


def _decoded(code: FrameCode, found: Combination, more: bool) -> tuple[Tensor, Tensor, _Beliefs]:
    """Decode. If `more` receiver iterations follow, also keep the decoder's extrinsic LLRs."""
    assert found.silent is not None
    info, coded = code.decode(found.llr, coded=more)
    extrinsic = checked_extrinsics(code, coded, found.llr) if more else None
    return info, found.silent, found.state._replace(extrinsic=extrinsic)
