"""The parts of a link that cannot work together."""

from typing import Any

from vfdtorch.core.checks import InputError
from vfdtorch.receiver import DataAided, LearnedDetector, NominalDetector, ToldDetector
from vfdtorch.relay import Always, Amplify, Direct, PaperRelay, Perfect


def reads_relaying(destination: Any) -> bool:
    return getattr(destination, "reads_relaying", False)


def check_together(link: Any) -> None:
    """Refuse a link in one line."""
    _check_detector(link)
    if reads_relaying(link.destination):
        _check_linear(link)


def _check_linear(link: Any) -> None:
    name = type(link.destination).__name__
    if not isinstance(link.relay, Amplify) or type(link.selector) is not Always:
        raise InputError(f"the destination {name} needs scheme=amplify, which forwards everything")
    if link.channel.pilot_groups(1):
        raise InputError(f"the destination {name} needs one gain a slot, so not channel=mobile")
    if type(link.detector) is not NominalDetector or isinstance(link.estimator, DataAided):
        raise InputError(
            f"the destination {name} filters linearly, and so takes only detector=nominal, with "
            "estimator=pilots or known"
        )


def _check_detector(link: Any) -> None:
    detector, order = link.detector, link.modulation.order
    if isinstance(detector, LearnedDetector) and detector.order != order:
        raise InputError(
            f"detector.order is {detector.order}, but the modulation has {order} points"
        )
    told_mixture = isinstance(detector, ToldDetector) and link.impairments.noise is not None
    whitens = type(link.relay) is PaperRelay and type(link.selector) not in (Direct, Perfect)
    mixture = told_mixture or isinstance(detector, LearnedDetector)
    if mixture and whitens and link.channel.relay_antennas > 1:
        raise InputError(
            "the paper's relay whitens its antennas, which a detector with a noise mixture cannot "
            "follow. Use relay=joint, or channel.relay_antennas=1."
        )
