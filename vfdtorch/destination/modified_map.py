"""The paper's receiver."""

import math

from vfdtorch.core.checks import number
from vfdtorch.destination.base import Combination, Destination
from vfdtorch.destination.reception import Reception


class ModifiedMap(Destination):
    """The paper's modified MAP receiver: joint detection with a hypothesis for a silent relay.

    For the sample y it weighs each pair of a source symbol x and a relay symbol or silence z by
    `P(z) exp(-|y - h x - g z|^2 / noise variance)`, where h and g are the channel gains. It clips
    the resulting LLRs, adds those of a frame's two copies, and decodes once.

    It maps a `Reception` to a `Decision`, with LLRs [runs, frames, k].

    Args:
        silence_prior: The prior probability that the relay is silent at a position, from 0 to 1.
        llr_limit: The magnitude in nats, above 0, to which each copy's LLRs are clipped. This
            bounds the harm of a relay's wrong symbol. None does not clip.

    Examples:
        Without the silence hypothesis, the receiver makes more errors behind a selective relay.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Crc
        >>> def bit_errors(destination):
        ...     link = Link(Crc(), destination, frames=4)
        ...     draws = link.draw(snr_db=12.0, runs=16)
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> bit_errors(ModifiedMap(silence_prior=0.2)) < bit_errors(ModifiedMap(0.0)) / 2
        True
    """

    def __init__(self, silence_prior: float = 0.2, llr_limit: float | None = 15.0) -> None:
        super().__init__()
        self.silence_prior = number("silence_prior", silence_prior, 0, 1)
        if llr_limit is not None:
            llr_limit = number("llr_limit", llr_limit, 0, 1e30, above=True)
        self.llr_limit = llr_limit

    def combine(self, reception: Reception) -> Combination:
        """Return the sum of both copies' clipped LLRs, [runs, frames, n]."""
        copies = reception.detect(self.silence_prior, limit=self.llr_limit or math.inf)
        silent = reception.silent(copies, self.silence_prior)
        return Combination(copies.source + copies.relay, silent)
