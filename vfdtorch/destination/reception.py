"""What the destination observes in a run, and what it answers.

A destination is any nn.Module that maps a Reception to the LLRs of the information
bits, [runs, frames, k], or to a Decision.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from vfdtorch._released.views import View, fields_of, heard_by
from vfdtorch.channel import Timetable
from vfdtorch.coding import FrameCode
from vfdtorch.core.tensors import check_llr, on_device
from vfdtorch.core.trees import map_tensors
from vfdtorch.kernels.masks import exceeds
from vfdtorch.kernels.tables import DETECTOR_LIMIT
from vfdtorch.modem import Constellation, Hypotheses
from vfdtorch.receiver import Heard, Receiver
from vfdtorch.receiver.chain import Priors, other_as_noise


class Decision(NamedTuple):
    """What a destination returns.

    Attributes:
        info: LLRs of the information bits, [runs, frames, k].
        silent: Where it finds the relay silent, [runs, frames, m].

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> link(link.draw(12.0, runs=4)).silent.shape
        torch.Size([4, 2, 512])
    """

    info: Tensor
    silent: Tensor | None = None


class Copies(NamedTuple):
    """The detector's output by frame: LLRs of its two copies, and the evidence for silence."""

    source: Tensor
    relay: Tensor
    silence: Tensor


class Relaying(NamedTuple):
    """A relay sends factor (gain x + other_gain other + noise). All are [runs, frames, m or 1].

    `thermal` is the power of the destination's own noise. The source sends `linear` times its
    symbols, and the rest of its unit power as distortion.
    """

    factor: Tensor
    gain: Tensor
    other_gain: Tensor
    noise_var: Tensor
    thermal: float = 1.0
    linear: Tensor | None = None


@dataclass(frozen=True)
class Reception:
    """`received` is [runs, slots, m]. The other tensors are that too, or [runs, slots, 1].

    Gains are the destination's estimates, and zero in a slot without that signal. With several
    antennas these fields hold the maximum-ratio combination for the source's signal, or for the
    relay's where the source is silent. They are views of `heard`, which has every antenna.

    The link builds it, and hands it to the destination.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> draws = link.draw(10.0, runs=4)
        >>> symbols = link.transmit(draws)
        >>> reception = link.reception(draws, symbols, link.run_relays(draws, symbols).signal)
        >>> reception.received.shape, reception.detect(silence_prior=0.2).relay.shape
        (torch.Size([4, 3, 512]), torch.Size([4, 2, 1024]))
    """

    code: FrameCode
    constellation: Constellation
    has_relay: bool
    received: View = View("received")
    source_gain: View = View("gain")
    relay_gain: View = View("other_gain")
    noise_var: View = View("noise_var")  # Thermal noise and the error of `source_gain`.
    relay_error_var: View = View("other_var")
    heard: Heard | None = field(default=None, kw_only=True)
    receiver: Receiver | None = field(default=None, kw_only=True)
    timetable: Timetable | None = field(default=None, kw_only=True)
    # Only for a destination that sets `reads_relaying`.
    relaying: Relaying | None = field(default=None, kw_only=True)

    @property
    def front(self) -> Receiver:
        """The estimator and the detector."""
        return self.receiver or Receiver(self.constellation)

    @property
    def slots(self) -> Timetable:
        return self.timetable or Timetable.overlapping(self.received.shape[1] - 1)

    @property
    def antennas(self) -> Heard:
        """What the detector works on."""
        return heard_by(self)

    def changed(self, **changes: Any) -> Self:
        """The same reception with these fields changed."""
        return type(self)(**fields_of(self) | changes)

    def detect(
        self,
        silence_prior: Tensor | float,
        source_prior: Tensor | None = None,
        relay_prior: Tensor | None = None,
        limit: float = DETECTOR_LIMIT,
    ) -> Copies:
        """Separate every slot. Priors are by frame: [runs, frames, 1] and [runs, frames, n]."""
        slots, front = self.slots, self.front
        given = self._hypotheses(silence_prior, source_prior, relay_prior)
        if slots.overlaps:
            out = front.detect(given, limit)
            relayed = map(slots.relay_copy, (out.other, out.silence))
            return Copies(slots.source_copy(out.source), *relayed)
        # The source's slots hold one signal, which needs far fewer hypotheses.
        alone, relays = (self._picked(given, x) for x in (slots.source_copy, slots.relay_copy))
        out = front.detect(relays, limit)
        return Copies(front.detect(other_as_noise(alone), limit).source, out.other, out.silence)

    def silence_evidence(
        self,
        silence_prior: Tensor | float,
        source_prior: Tensor | None = None,
        relay_prior: Tensor | None = None,
    ) -> Tensor:
        """The `silence` of `detect` alone, [runs, frames, m], which takes less time."""
        slots, given = self.slots, self._hypotheses(silence_prior, source_prior, relay_prior)
        if slots.overlaps:
            return slots.relay_copy(self.front.silence_evidence(given))
        return self.front.silence_evidence(self._picked(given, slots.relay_copy))

    def _hypotheses(self, silence_prior: Tensor | float, *priors: Tensor | None) -> Hypotheses:
        silence = self._silence_by_slot(silence_prior)
        return self.front.hypotheses(self.antennas, silence, self._by_slot(*priors))

    def _picked(self, given: Hypotheses, pick: Callable[[Tensor], Tensor]) -> Hypotheses:
        slots = self.slots.slots
        return map_tensors(lambda x: pick(x) if x.ndim > 2 and x.shape[1] == slots else x, given)

    def refined(
        self,
        source_prior: Tensor | None,
        relay_prior: Tensor | None,
        silence_prior: Tensor | float = 0.2,
    ) -> "Reception":
        """After the detector and the estimator have learned what they can from these LLRs.

        The priors are those of the next `detect`: [runs, frames, n], and [runs, frames, 1].
        """
        front, reception = self.front, self
        if self.heard is None or not (front.learns or front.estimator.uses_decoder):
            return self
        priors = self._by_slot(source_prior, relay_prior)
        if front.learns:
            front = front.taught(self.antennas, self._silence_by_slot(silence_prior), priors)
            reception = self.changed(receiver=front)
        if front.estimator.uses_decoder:
            reception = reception.hearing(front.estimate(self.heard, priors))
        return reception

    def hearing(self, heard: Heard) -> "Reception":
        """The same, with these samples and beliefs."""
        views = ("received", "source_gain", "relay_gain", "noise_var", "relay_error_var")
        return self.changed(heard=heard, **dict.fromkeys(views))

    def _silence_by_slot(self, prior: Tensor | float) -> Tensor | float:
        if not self.has_relay:
            return 1.0
        return (
            self.slots.from_relay(prior) if isinstance(prior, Tensor) and prior.ndim == 3 else prior
        )

    def _by_slot(self, source: Tensor | None, relay: Tensor | None) -> Priors:
        for name, llr in (("source_prior", source), ("relay_prior", relay)):
            if llr is not None:
                check_llr(name, llr, self.code.coded_bits)
        return (
            None if source is None else self.slots.from_source(source),
            None if relay is None else self.slots.from_relay(relay),
        )

    def silent(self, copies: Copies, silence_prior: Tensor | float) -> Tensor:
        """The positions at which silence is more likely than not."""
        evidence = copies.silence
        chance = on_device(
            silence_prior if self.has_relay else 1.0, evidence.dtype, evidence.device
        )
        return exceeds(evidence, -chance.logit())

    def of_runs(self, runs: Tensor) -> "Reception":
        kept = {name: map_tensors(lambda x: x[runs], v) for name, v in fields_of(self).items()}
        return self.changed(**kept | {"receiver": self.front.of_runs(runs)})


def from_source(x: Tensor) -> Tensor:
    """By frame -> by slot, on the paper's timetable. `Reception.slots` knows any link's."""
    return torch.nn.functional.pad(x, (0, 0, 0, 1))


def from_relay(x: Tensor) -> Tensor:
    """Likewise for the relays, which are silent in the first slot."""
    return torch.nn.functional.pad(x, (0, 0, 1, 0))
