"""The paper's receiver."""

import math

from vfdtorch.core.checks import number
from vfdtorch.destination.base import Combination, Destination
from vfdtorch.destination.reception import Reception


class ModifiedMap(Destination):
    """Detect each slot with a silence hypothesis, add a frame's two copies, and decode once.

    Each copy's LLRs are clipped to +-`llr_limit` first, which bounds the harm of a wrong
    symbol from a relay. None is no limit.

    A sample y is weighed against every pair (x, z) of a source symbol and a relay symbol or zero,
    by exp(-|y - h x - g z|^2 / noise variance). It maps a `Reception` to a `Decision`, with LLRs
    [runs, frames, k].

    Args:
        silence_prior: The chance that z is zero.
        llr_limit: In nats.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(destination=ModifiedMap(silence_prior=0.3), frames=2)
        >>> link(link.draw(12.0, runs=4)).info.shape
        torch.Size([4, 2, 512])
    """

    def __init__(self, silence_prior: float = 0.2, llr_limit: float | None = 15.0) -> None:
        super().__init__()
        self.silence_prior = number("silence_prior", silence_prior, 0, 1)
        if llr_limit is not None:
            llr_limit = number("llr_limit", llr_limit, 0, 1e30, above=True)
        self.llr_limit = llr_limit

    def combine(self, reception: Reception) -> Combination:
        copies = reception.detect(self.silence_prior, limit=self.llr_limit or math.inf)
        silent = reception.silent(copies, self.silence_prior)
        return Combination(copies.source + copies.relay, silent)
