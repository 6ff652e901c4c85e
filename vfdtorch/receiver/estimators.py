"""The base class of channel estimators, the pilot-based one and the genie-aided one."""

from collections.abc import Callable
from typing import Any

from vfdtorch.core.part import Need, PartModule
from vfdtorch.modem.hypotheses import Hypotheses
from vfdtorch.receiver.heard import Heard

# Builds the detector's signal model, with the decoder's priors in a later receiver iteration.
Model = Callable[[Heard], Hypotheses]


class Estimator(PartModule):
    """The base class of channel estimators, which refine the estimates that the pilots give.

    Attributes:
        uses_decoder: Whether the estimator is called again in each further receiver iteration, with
            the decoder's extrinsic LLRs as priors.

    Examples:
        An estimator that assumes an estimation error of variance 1 doubles the effective noise.

        >>> from vfdtorch import Link
        >>> class Doubtful(Estimator):
        ...     def forward(self, heard, model):
        ...         source = heard.source._replace(error_var=heard.source.error_var + 1)
        ...         return heard._replace(source=source)
        >>> link = Link(estimator=Doubtful(), frames=1)
        >>> draws = link.draw(snr_db=10.0, runs=4)
        >>> symbols = link.transmit(draws)
        >>> float(link.reception(draws, symbols, symbols).noise_var.mean())
        2.0
    """

    uses_decoder = False

    def forward(self, heard: Heard, model: Model) -> Heard:
        """Return `heard` with new channel estimates, [..., antennas, m or 1].

        Args:
            heard: The samples, [..., antennas, m], with the estimates from the pilots.
            model: A function that builds the detector's signal model for a `Heard`.
        """
        return heard

    def unread_keys(self, link: Any) -> dict[str, str]:
        if not link.has_pilots:
            return {".": "this channel's gains are known: set channel.pilots"}
        served = [link.relay] if link.at_relays("estimator") is self else []
        served += [link.destination] if link.estimator is self else []
        if all(getattr(x, "passes", 1) == 1 for x in served):
            return {".uses_decoder": "no receiver makes a second iteration"}
        return {}


class PilotEstimator(Estimator):
    """The LMMSE channel estimate from the pilots alone, which is the default estimator.

    For Rayleigh block fading with mean SNR S and P pilots, the error variance is `S / (1 + P S)`.
    On a channel without pilots, the receivers know the true gains.

    Examples:
        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import Channel
        >>> link = Link(channel=Channel(pilots=4), estimator=PilotEstimator(), frames=1)
        >>> draws = link.draw(snr_db=10.0, runs=4)
        >>> symbols = link.transmit(draws)
        >>> estimate = link.reception(draws, symbols, symbols).antennas.source
        >>> round(float(estimate.error_var[0, 0]), 3)  # 10 / 41
        0.244
    """


class KnownGains(Estimator):
    """Perfect channel knowledge: a genie-aided bound that gives receivers the true gains.

    Other estimators are not given the true gains.

    Examples:
        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import Channel
        >>> link = Link(channel=Channel(pilots=1), estimator=KnownGains(), frames=1)
        >>> draws = link.draw(snr_db=10.0, runs=4)
        >>> symbols = link.transmit(draws)
        >>> estimate = link.reception(draws, symbols, symbols).source_gain[:, 0]
        >>> estimate.equal(draws.gains.by_name().direct.true[:, 0, 0])
        True
    """

    needs = frozenset({Need.TRUE_GAINS})
    first_stage = "draws"  # Relays may be chosen by their gains.
