"""What a receiver takes the gains to be."""

from collections.abc import Callable
from typing import Any

from vfdtorch.core.part import Need, PartModule
from vfdtorch.modem.hypotheses import Hypotheses
from vfdtorch.receiver.heard import Heard

# The detector's model of a `Heard`, with the decoder's priors on a later pass.
Model = Callable[[Heard], Hypotheses]


class Estimator(PartModule):
    """Improves a `Heard`'s beliefs, which start as the pilots give them.

    One that sets `uses_decoder` is called again on each later pass of an iterative receiver.

    `forward` returns a `Heard` whose gains are [..., antennas, m or 1].

    Examples:
        >>> class Doubtful(Estimator):
        ...     def forward(self, heard, model):
        ...         source = heard.source._replace(error_var=2 * heard.source.error_var)
        ...         return heard._replace(source=source)
    """

    uses_decoder = False

    def forward(self, heard: Heard, model: Model) -> Heard:
        return heard

    def unread_keys(self, link: Any) -> dict[str, str]:
        if not link.has_pilots:
            return {".": "this channel's gains are known: set channel.pilots"}
        served = [link.relay] if link.at_relays("estimator") is self else []
        served += [link.destination] if link.estimator is self else []
        if all(getattr(x, "passes", 1) == 1 for x in served):
            return {".uses_decoder": "no receiver makes a second pass"}
        return {}


class PilotEstimator(Estimator):
    """Keeps the LMMSE estimate from the pilots. On a channel without pilots the gains are known.

    Examples:
        >>> from vfdtorch import Link
        >>> type(Link().estimator).__name__
        'PilotEstimator'
    """


class KnownGains(Estimator):
    """A bound: the receivers are told the true gains. No other estimator gets them.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(estimator=KnownGains())
    """

    needs = frozenset({Need.TRUE_GAINS})
    first_stage = "draws"  # Relays may be chosen by their gains.
