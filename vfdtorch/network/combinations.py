"""The parts of a link that cannot work together."""

from typing import Any

from vfdtorch.core.checks import InputError
from vfdtorch.receiver import LearnedDetector, ToldDetector
from vfdtorch.relay import Direct, PaperRelay, Perfect


def check_together(link: Any) -> None:
    """Refuse a link in one line."""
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
