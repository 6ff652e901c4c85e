"""Name the keys that a user gave and that cannot change this training."""

import math
from typing import Any

from lightning.pytorch import Trainer

from vfdtorch.cli.hydra_internals import assignments
from vfdtorch.cli.keys import select
from vfdtorch.cli.launch import NAMED_GROUPS, Request
from vfdtorch.cli.recipe import follows_decay
from vfdtorch.cli.train_recipe import defaults_of_training
from vfdtorch.learning import LinkTrainer
from vfdtorch.learning.idle import warn_idle

_SECTIONS = ("train", "validation", "trainer", "early_stopping")
_ALWAYS = {
    "trainer.limit_test_batches": "a training has no test stage",
    "trainer.limit_predict_batches": "a training has no prediction stage",
    "trainer.inference_mode": "Lightning reads it only outside a training",
    "trainer.reload_dataloaders_every_n_epochs": "every step draws a new batch anyway",
}


def warn_of_idle_keys(request: Request, module: LinkTrainer, trainer: Trainer) -> None:
    unread = module.idle_settings()
    idle = _ALWAYS | {f"train.{name}": reason for name, reason in unread.items()}
    for applies, keys, reason in _rules(request.config, module, trainer):
        if applies:
            idle |= dict.fromkeys(keys.split(), reason)
    for key in _given(request):
        if cause := idle.get(key) or idle.get(key.partition(".")[0]):
            warn_idle(key, cause)


def _rules(
    config: dict[str, Any], module: LinkTrainer, trainer: Trainer
) -> list[tuple[Any, str, str]]:
    """(whether it applies, the keys or sections that are idle then, why)."""
    options, limit = config["trainer"], trainer.limit_train_batches
    batches = module.plan.steps_per_epoch
    batches = min(batches, limit) if isinstance(limit, int) else int(batches * limit)
    total, steps = module.length
    by_epochs = math.inf if trainer.max_epochs in (None, -1) else steps * (trainer.max_epochs or 0)
    by_steps = math.inf if trainer.max_steps == -1 else trainer.max_steps
    every = trainer.check_val_every_n_epoch or 1
    validation = "validation early_stopping trainer.val_check_interval"
    stops_early = trainer.early_stopping_callback or options.get("max_time")
    return [
        (
            (config.get("optimizer") or {}).get("lr") is not None,
            "train.learning_rate",
            "optimizer.lr replaces it",
        ),
        (
            not follows_decay(config.get("scheduler")),
            "train.decay_per_epoch",
            "only a scheduler whose gamma is null reads it",
        ),
        (
            total <= steps and module.interval == "epoch",
            "train.decay_per_epoch",
            "the training ends in its first epoch",
        ),
        (by_epochs < by_steps < math.inf, "trainer.max_steps", "max_epochs is reached first"),
        (by_steps <= by_epochs - steps < math.inf, "trainer.max_epochs", "max_steps comes first"),
        (total <= steps * (every - 1), validation, "the training ends before any validation"),
        (
            trainer.limit_val_batches == 0,
            f"{validation} trainer.check_val_every_n_epoch trainer.num_sanity_val_steps",
            "limit_val_batches=0 turns validation off",
        ),
        (
            trainer.limit_val_batches >= 1,
            "trainer.limit_val_batches",
            "validation is one batch, whose size is validation.runs",
        ),
        (
            batches == module.plan.steps_per_epoch,
            "trainer.limit_train_batches",
            "an epoch has no more steps than that",
        ),
        (
            trainer.overfit_batches,  # type: ignore[attr-defined]
            "trainer.overfit_batches",
            "every step draws a new batch, so it only shortens the epochs",
        ),
        (
            not stops_early and not options.get("callbacks"),
            "trainer.min_epochs trainer.min_steps",
            "nothing stops this training early",
        ),
        (not trainer.loggers, "trainer.log_every_n_steps", "there is no logger"),
        (
            not trainer.gradient_clip_val,
            "trainer.gradient_clip_algorithm",
            "gradient_clip_val is not set",
        ),
        (
            trainer.world_size == 1,
            "trainer.sync_batchnorm trainer.use_distributed_sampler",
            "there is one rank",
        ),
        (trainer.strategy.root_device.type != "cuda", "trainer.benchmark", "it is for CUDA"),
        (
            options.get("logger") is not True,
            "trainer.default_root_dir",
            "checkpoints and logs go to output_dir",
        ),
        (
            trainer.fast_dev_run,  # type: ignore[attr-defined]
            "early_stopping trainer.max_epochs trainer.max_steps trainer.max_time "
            "trainer.logger trainer.log_every_n_steps trainer.val_check_interval",
            "fast_dev_run replaces it",
        ),
    ]


def _given(request: Request) -> list[str]:
    """The keys on the command line, and those that differ from the shipped config and recipes."""
    shipped = defaults_of_training(f"recipe/pair/{'_'.join(map(request.name_of, NAMED_GROUPS))}")
    typed = assignments(request.overrides)
    keys = {
        f"{section}.{name}": value
        for section in _SECTIONS
        for name, value in (request.config.get(section) or {}).items()
    }
    changed = (key for key, x in keys.items() if key in typed or x != select(shipped, key))
    return [key for key in changed if key not in request.from_recipes]
