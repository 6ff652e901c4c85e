"""The parts of a link that cannot work together, and those that work badly."""

import math
from collections.abc import Iterator
from typing import Any

from vfdtorch.channel.fading_check import faults_of_fading
from vfdtorch.core.checks import InputError
from vfdtorch.core.describe import is_ours
from vfdtorch.destination import LearnedMap, ModifiedMap, ReliabilityAware
from vfdtorch.receiver import DataAided, KnownGains, LearnedDetector, NominalDetector, ToldDetector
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


def cautions(link: Any) -> Iterator[str]:
    """What a user should know before reading this link's curve."""
    hardware, destination = link.impairments, link.destination
    estimated = link.channel.has_pilots and not isinstance(link.estimator, KnownGains)
    if not is_ours(type(link.channel.fading)):
        yield from faults_of_fading(link.channel, link.frames)
    decodes = isinstance(destination, ModifiedMap | ReliabilityAware | LearnedMap)
    if isinstance(link.relay, Amplify) and decodes:
        yield (
            f"the destination {type(destination).__name__} expects points from the relay, and an "
            "amplifying relay sends none. It needs destination=lmmse."
        )
    if isinstance(link.detector, ToldDetector) and hardware.has_memory:
        yield "detector=told is no bound for an amplifier with memory: it takes echoes for noise"
    if estimated and hardware.noise is not None and math.isinf(hardware.noise.mean_power):
        yield (
            "this noise law has infinite power, so the error that the pilots state leaves out the "
            "largest millionth of its samples"
        )
    rough = hardware.noise is not None or hardware.amplifier is not None
    trusting = isinstance(destination, ReliabilityAware) and not destination.robust
    if trusting and link.has_relay and (rough or estimated):
        yield (
            "reliability_aware blames the relay for the errors that rough hardware or estimated "
            "gains cause, and can then lose to modified_map. Set destination.robust=true."
        )
