"""The destination's received signal in a run, and its decisions.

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
    """The destination's output, which is also the result of calling a `Link`.

    Attributes:
        info: The posterior LLRs of the information bits, [runs, frames, k]. A negative LLR stands
            for the bit 1.
        silent: The mask of the positions at which the relay is judged silent, [runs, frames, m], or
            None if the destination does not judge that.

    Examples:
        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Crc
        >>> link = Link(Crc(), frames=2)
        >>> draws = link.draw(snr_db=30.0, runs=8)
        >>> decision = link(draws)
        >>> int(((decision.info < 0) != draws.bits).sum())  # The bit errors.
        0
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
    """The destination's received signal in all slots of a run, with its channel estimates.

    In each slot the destination receives y = h x + g z + w, where x is the source's symbol, z the
    sending relay's symbol or zero, and w the noise. The link builds the reception and gives it to
    the destination.

    Channel gains are the destination's estimates, and are zero in a slot without their signal.
    Gains and variances are [runs, slots, 1] under block fading, and [runs, slots, m] where they
    change inside a slot, as on a mobile channel or under OFDM. With several antennas, the five
    fields from `received` on describe the maximum-ratio combination for the source's signal, or for
    the relay's in a slot without the source, and `heard` holds every antenna.

    Attributes:
        code: The link's channel code.
        constellation: The constellation on which the source sends.
        has_relay: Whether the link uses relays. If not, the silence prior is taken as 1.
        received: The complex received samples y, [runs, slots, m].
        source_gain: The estimate of the source's channel gain h, [runs, slots, m or 1].
        relay_gain: The estimate of the sending relay's channel gain g, [runs, slots, m or 1].
        noise_var: The noise variance plus the error variance of `source_gain`,
            [runs, slots, m or 1].
        relay_error_var: The error variance of `relay_gain`, [runs, slots, m or 1].
        heard: The received signal and the channel estimates at every antenna.
        receiver: The destination's channel estimator and detector.
        timetable: The slots in which the source and a relay send each frame.
        relaying: The amplification, channel gains and noise variance of amplifying relays. It is
            None unless the destination sets `reads_relaying`.

    Examples:
        `detect` separates the overlapping signals, and returns each frame's two copies.

        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> draws = link.draw(snr_db=30.0, runs=8)
        >>> symbols, bits = link.transmit(draws), link.code.encode(draws.bits)
        >>> reception = link.reception(draws, symbols, relayed=symbols)  # An error-free relay.
        >>> copies = reception.detect(silence_prior=0.2)
        >>> [float(((x < 0) == bits).float().mean()) > 0.99 for x in (copies.source, copies.relay)]
        [True, True]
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
        """The `Receiver` that holds the destination's channel estimator and detector."""
        return self.receiver or Receiver(self.constellation)

    @property
    def slots(self) -> Timetable:
        """The link's timetable, which converts tensors between frames and slots."""
        return self.timetable or Timetable.overlapping(self.received.shape[1] - 1)

    @property
    def antennas(self) -> Heard:
        """The detector's input: the samples, [runs, slots, antennas, m], with their estimates."""
        return heard_by(self)

    def changed(self, **changes: Any) -> Self:
        """Return a copy of this reception with the given fields replaced."""
        return type(self)(**fields_of(self) | changes)

    def detect(
        self,
        silence_prior: Tensor | float,
        source_prior: Tensor | None = None,
        relay_prior: Tensor | None = None,
        limit: float = DETECTOR_LIMIT,
    ) -> Copies:
        """Detect both signals in every slot, and sort the results by frame.

        Args:
            silence_prior: The probability that the relay is silent at a position, as a number or
                for each frame, [runs, frames, 1].
            source_prior: The prior LLRs of the coded bits in the source's copy, [runs, frames, n].
            relay_prior: The prior LLRs of the coded bits in the relay's copy, [runs, frames, n].
            limit: The magnitude in nats to which the LLRs are clipped.

        Returns:
            A named tuple. `source` and `relay` are the extrinsic LLRs of each frame's two copies,
                [runs, frames, n]. `silence` is ln p(y | silent) / p(y | sent), [runs, frames, m].
        """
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
        """Return `detect(...).silence`, [runs, frames, m], without the cost of the bits' LLRs."""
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
        """Return the reception after its estimator and its detector have adapted to these priors.

        This changes nothing unless the estimator uses the decoder or the detector is adaptive.

        Args:
            source_prior: The prior LLRs of the coded bits in the source's copy, [runs, frames, n].
            relay_prior: The prior LLRs of the coded bits in the relay's copy, [runs, frames, n].
            silence_prior: The probability that the relay is silent at a position, as a number or
                for each frame, [runs, frames, 1].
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
        """Return a copy of this reception with the samples and channel estimates of `heard`."""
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
        """Return the mask of the positions where silence is more likely, [runs, frames, m]."""
        evidence = copies.silence
        chance = on_device(
            silence_prior if self.has_relay else 1.0, evidence.dtype, evidence.device
        )
        return exceeds(evidence, -chance.logit())

    def of_runs(self, runs: Tensor) -> "Reception":
        """Return the reception of the runs that the index or mask `runs` selects."""
        kept = {name: map_tensors(lambda x: x[runs], v) for name, v in fields_of(self).items()}
        return self.changed(**kept | {"receiver": self.front.of_runs(runs)})


def from_source(x: Tensor) -> Tensor:
    """Reindex the source's frames by slot, for the paper's protocol. See `Reception.slots`."""
    return torch.nn.functional.pad(x, (0, 0, 0, 1))


def from_relay(x: Tensor) -> Tensor:
    """Reindex the relays' frames by slot, for the paper's protocol. The first slot is zero."""
    return torch.nn.functional.pad(x, (0, 0, 1, 0))
