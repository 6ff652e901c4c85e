"""How long a training is, and whether a schedule of learning rates fits it."""

import math
import warnings
from typing import Any, NamedTuple

from lightning.pytorch import Trainer
from torch.optim.lr_scheduler import ChainedScheduler, CosineAnnealingLR, OneCycleLR

from vfdtorch.core.checks import SettingError


class Length(NamedTuple):
    """The optimiser's `steps` in a whole training, which may be infinite, and in one epoch."""

    steps: float
    steps_per_epoch: int

    def counted_in(self, interval: str) -> float:
        """How often a scheduler with this interval sets the rate."""
        if interval == "step" or math.isinf(self.steps):
            return self.steps
        return math.ceil(self.steps / self.steps_per_epoch)

    def decay(self, per_epoch: float, interval: str) -> float:
        """The factor in each interval that amounts to `per_epoch` over an epoch."""
        return per_epoch ** (1 / self.steps_per_epoch) if interval == "step" else per_epoch


def length_of(trainer: Trainer, batches: int) -> Length:
    """As `Trainer.estimated_stepping_batches`, but known before a fit. `batches` make an epoch."""
    limit, epochs = trainer.limit_train_batches, trainer.max_epochs
    batches = min(batches, limit) if isinstance(limit, int) else int(batches * limit)
    steps = max(1, math.ceil(batches / trainer.accumulate_grad_batches))
    by_epochs = math.inf if epochs is None or epochs == -1 else steps * epochs
    by_steps = math.inf if trainer.max_steps == -1 else trainer.max_steps
    return Length(max(1, min(by_epochs, by_steps)), steps)


def check_fit(scheduler: Any, length: Length, interval: str) -> None:
    """Refuse a schedule that is too short, and warn if it does not end with the training."""
    count = length.counted_in(interval)
    lasts = "has no limit" if math.isinf(count) else f"has {count} {interval}s"
    advice = f"the training {lasts}. With null, the schedule spans the training."
    if isinstance(scheduler, ChainedScheduler):
        for inner in scheduler._schedulers:
            check_fit(inner, length, interval)
    elif isinstance(scheduler, OneCycleLR):
        if scheduler.total_steps < count:
            raise SettingError(
                "scheduler.total_steps", scheduler.total_steps, f"is too few, since {advice}"
            )
        if scheduler.total_steps > count:
            cause = f"scheduler.total_steps={scheduler.total_steps} leaves the cycle unfinished"
            warnings.warn(f"{cause}, since {advice}", stacklevel=1)
    elif isinstance(scheduler, CosineAnnealingLR):
        if scheduler.T_max < 1:
            raise SettingError("scheduler.T_max", scheduler.T_max, "must be at least 1, or null.")
        if scheduler.T_max < count:
            cause = (
                f"the rate reaches its floor at scheduler.T_max={scheduler.T_max} and rises again"
            )
            warnings.warn(f"{cause}, since {advice}", stacklevel=1)


def validation_is_due(trainer: Trainer) -> bool:
    """False for the extra validation with which Lightning ends a training that is cut short."""
    every, loop = trainer.val_check_batch, trainer.fit_loop.epoch_loop
    if not trainer.should_stop or not every:
        return True
    batch = loop.total_batch_idx if trainer.check_val_every_n_epoch is None else loop.batch_idx
    return (batch + 1) % every == 0
