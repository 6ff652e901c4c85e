"""The settings of `Training` that have no effect on a given training."""

import warnings
from collections.abc import Sequence

from vfdtorch.channel import Channel
from vfdtorch.channel.links import DIRECT, TO_RELAY
from vfdtorch.learning.data import Training


class IdleSetting(UserWarning):
    """A setting was given that cannot change this training."""


def warn_idle(key: str, reason: str) -> None:
    warnings.warn(f"{key} has no effect: {reason}", IdleSetting, stacklevel=3)


def idle_settings(plan: Training, part: str, channels: Sequence[Channel]) -> dict[str, str]:
    """The reason for each field of `plan` that is not read."""
    idle = {}
    if part == "destination":
        reason = "a destination always trains end to end, on its soft error count"
        idle = dict.fromkeys(("loss", "wrong_weight", "measured_weight"), reason)
        if plan.objective != "end_to_end":
            idle["objective"] = reason
    elif plan.objective == "end_to_end":
        idle = dict.fromkeys(("loss", "wrong_weight"), "only the classification objective reads it")
    if plan.faded_snr_db is not None:
        highest = max(x.mean_snr(plan.snr_db[1], 2)[[DIRECT, TO_RELAY]].max() for x in channels)
        if highest <= 10 ** (plan.faded_snr_db / 10):
            idle["faded_snr_db"] = "no link's mean SNR is above it"
    return idle
