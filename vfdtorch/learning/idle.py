"""The settings of `Training` that have no effect on a given training."""

import warnings
from collections.abc import Sequence

from vfdtorch.channel import Channel
from vfdtorch.channel.links import DIRECT, TO_RELAY
from vfdtorch.learning.data import Training
from vfdtorch.learning.objectives import Loss


class IdleSetting(UserWarning):
    """A setting was given that cannot change this training."""


def warn_idle(key: str, reason: str) -> None:
    warnings.warn(f"{key} has no effect: {reason}", IdleSetting, stacklevel=3)


def idle_settings(
    plan: Training, parts: Sequence[str], channels: Sequence[Channel], loss: Loss
) -> dict[str, str]:
    """The reason for each field of `plan` that is not read. A user's loss may read any."""
    idle = loss.unread_settings(plan, parts) if hasattr(loss, "unread_settings") else {}
    if set(parts) <= set(plan.learning_rates or ()):
        idle["learning_rate"] = "each part has its own in train.learning_rates"
    if "selector" not in parts:
        idle["measured_weight"] = "only a selector's loss reads it"
    if plan.faded_snr_db is not None:
        highest = max(x.mean_snr(plan.snr_db[1], 2)[[DIRECT, TO_RELAY]].max() for x in channels)
        if highest <= 10 ** (plan.faded_snr_db / 10):
            idle["faded_snr_db"] = "no hop's mean SNR is above it"
    return idle
