"""`vfdtorch train`."""

import logging
import os
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import (
    EarlyStopping,
    ModelCheckpoint,
    ProgressBar,
    RichProgressBar,
    StochasticWeightAveraging,
)
from lightning.pytorch.callbacks.progress.rich_progress import RichProgressBarTheme
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from vfdtorch.cli.launch import Request
from vfdtorch.cli.links import (
    WEIGHT_KEYS,
    LinkConfig,
    build_link,
    checkpoint_of,
    load_part,
    weight_key,
)
from vfdtorch.cli.recipe import recipe
from vfdtorch.cli.train_average import FinalAverage
from vfdtorch.cli.train_idle import warn_of_idle_keys
from vfdtorch.cli.train_ranks import with_ranks
from vfdtorch.cli.train_recipe import follow_recipes
from vfdtorch.cli.train_start import note_job, starting_point
from vfdtorch.cli.train_stopping import Stopping, fit
from vfdtorch.cli.typed import build, construct
from vfdtorch.core.backend import BACKENDS
from vfdtorch.core.checkpoints import models_in, read_section
from vfdtorch.core.checks import InputError, SettingError, choice, integer
from vfdtorch.core.files import make_folder, write_whole
from vfdtorch.core.layers import trainable
from vfdtorch.core.machine import checked_device, checked_threads
from vfdtorch.core.part import stated
from vfdtorch.learning import LinkTrainer, Training, Validation
from vfdtorch.learning.dashboard import Dashboard, boards
from vfdtorch.learning.idle import IdleSetting
from vfdtorch.learning.module import checked_parts, summary
from vfdtorch.learning.precision import check_precision
from vfdtorch.montecarlo.engine import MAX_SEED
from vfdtorch.network import Link
from vfdtorch.network.advice import cautions_on_data
from vfdtorch.report.amplifier import write_amplifiers

_METRICS = (
    *("val/ber", "val/ber_over_analytic", "val/loss"),
    *("val/forwarded", "val/wrong_forwarded", "train/loss"),
)
_AUTO_ORDER = (
    *("detector", "estimator", "modulation", "destination", "selector"),
    *("relay_detector", "relay_estimator", "relay_modulation", "relay", "code"),
)
_RIVALS = {"analytic": "model-based baseline", "bound": "genie-aided bound"}


@dataclass
class TrainConfig(LinkConfig):
    part: str | list[str]
    train: Training
    validation: Validation
    trainer: dict[str, Any]
    early_stopping: dict[str, Any] | None
    ckpt_path: str | None
    loss: dict[str, Any] | None = None
    optimizer: dict[str, Any] | None = None
    scheduler: dict[str, Any] | None = None
    figures: bool = True


class _Quiet(Callback):
    """Drops Lightning's advice that does not apply here, in spawned ranks too."""

    def setup(self, *_: Any, **__: Any) -> None:
        warnings.filterwarnings("ignore", category=PossibleUserWarning)
        warnings.filterwarnings("ignore", message=".*(exists and is not empty|LeafSpec).*")
        logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)


def check(request: Request) -> tuple[TrainConfig, LinkTrainer]:
    config: TrainConfig = construct(TrainConfig, request.config, "")
    with warnings.catch_warnings(action="ignore"):  # The link that trains gives them.
        link = build_link(request.config | {"channel": _channels(config)[0]})
    follow_recipes(request, {x: link.part(x) for x in _parts(config, link, request.config)})
    config = construct(TrainConfig, request.config, "")
    return config, _module(config, request.config)


def run(request: Request) -> float | None:
    """Returns the best validation BER, for a sweeper to minimise."""
    config, module = check(request)
    folder = Path(config.output_dir).expanduser()
    _Quiet().setup()
    resume = starting_point(module.trained_parts, config.ckpt_path, folder)
    best = ModelCheckpoint(folder, "best", "val/ber", enable_version_counter=False)
    last = ModelCheckpoint(
        folder, "last", save_on_train_epoch_end=True, enable_version_counter=False
    )
    stopping = Stopping(folder / "last.ckpt")
    dashboard = Dashboard(request.config, config.figures)
    trainer = _trainer(config, folder, [_Quiet(), best, last, dashboard, stopping])
    _check_trainer(trainer, module.plan)
    with warnings.catch_warnings(action="ignore"):  # The fit gives these warnings.
        module.suit(trainer)
    module.threads = checked_threads(config.threads, trainer.num_devices)
    if trainer.is_global_zero:
        warn_of_idle_keys(request, module, trainer)
        make_folder(folder)
        write_whole(folder / "config.yaml", request.as_yaml())
        note_job(folder)
        for caution in cautions_on_data(module.link):
            warnings.warn(caution, stacklevel=1)
        for line in write_amplifiers([module.link.impairments.amplifier], folder, config.figures):
            print(line, flush=True)
        own = "logger" not in config.trainer and boards(trainer)
        watch = f" Watch with: tensorboard --logdir {folder}" if own else ""
        print(f"Training the {' and the '.join(module.parts)}.{watch}", file=sys.stderr)
    fit(trainer, module, resume, stopping.request)
    score = _best_score(best, folder / "best.ckpt")
    if trainer.is_global_zero:
        _conclude(request, module, score, folder)
    return score


def _check_trainer(trainer: Trainer, plan: Training) -> None:
    check_precision(trainer.precision)
    interval = trainer.val_check_interval
    in_epoch = trainer.check_val_every_n_epoch is not None and trainer.limit_val_batches
    if in_epoch and isinstance(interval, int) and interval > plan.steps_per_epoch:
        problem = "must be at most train.steps_per_epoch, unless check_val_every_n_epoch is null."
        raise SettingError("trainer.val_check_interval", interval, problem)


def _best_score(best: ModelCheckpoint, path: Path) -> float | None:
    """From the file, since a spawned rank does not hand it back."""
    if not path.exists():
        return None
    states = torch.load(path, map_location="cpu", weights_only=True).get("callbacks", {})
    score = states.get(best.state_key, {}).get("best_model_score")
    return None if score is None else float(score)


def _conclude(request: Request, module: LinkTrainer, score: float | None, folder: Path) -> None:
    if score is None:
        print(f"No validation ran, so {folder} has no best.ckpt.")
        return
    rivals = [
        f"{_RIVALS[name]} {summary(x)['val/ber']:.3e}" for name, x in module.rival_rows.items()
    ]
    print(", ".join([f"Best validation BER {score:.3e}", *rivals]) + ".")
    for model in models_in(read_section(folder / "best.ckpt")).values():
        if all(x.numel() == 1 for x in model["weights"].values()):  # Few enough to read.
            print(", ".join(f"{name} = {x.item():.4g}" for name, x in model["weights"].items()))
    keys = [f"{weight_key(request.config, x)}={folder / 'best.ckpt'}" for x in module.parts]
    print("To evaluate it, give the same keys for the link, and add", *keys)


def _channels(config: TrainConfig) -> list[dict[str, Any]]:
    given = config.channel.get("inter_relay")
    if given == []:
        raise SettingError("channel.inter_relay", given, "must be a number or a list of numbers.")
    if not isinstance(given, list):
        return [config.channel]
    return [config.channel | {"inter_relay": x} for x in given]


def _module(config: TrainConfig, values: dict[str, Any]) -> LinkTrainer:
    seed, nodes = integer("seed", config.seed, 0, MAX_SEED), _channels(config)
    torch.manual_seed(seed)
    link = build_link(values | {"channel": nodes[0]})
    parts = _parts(config, link, values)
    for name in WEIGHT_KEYS:
        if name not in parts or checkpoint_of(values, name) is not None:
            load_part(link, values, name)
    backend = choice("backend", config.backend, BACKENDS)
    channels = [build(node, "channel") for node in nodes]
    plans = (config.train, config.validation)
    threads = checked_threads(config.threads)
    own = recipe(config.loss, config.optimizer, config.scheduler, config.train)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IdleSetting)  # `run` knows which keys the user gave.
        module = LinkTrainer(link, parts, *plans, channels, seed, backend, threads, **own)
    _check_optimisation(module, values)
    return module


def _check_optimisation(module: LinkTrainer, values: dict[str, Any]) -> None:
    (optimizer,), _ = module.optimisation()
    if not isinstance(optimizer, torch.optim.Optimizer):
        target = values["optimizer"]["_target_"]
        raise SettingError("optimizer._target_", target, "must name a torch optimiser.")


def _parts(config: TrainConfig, link: Link, values: dict[str, Any]) -> tuple[str, ...]:
    """Under "auto", one part with parameters, and if possible one without a checkpoint."""
    if config.part != "auto":
        return checked_parts(config.part)
    parts = [name for name in _AUTO_ORDER if trainable(link.part(name))]
    if not parts:
        raise InputError(
            "there is nothing to train. Choose a learned part, such as scheme=neural, "
            "destination=learned_map, modulation=learned, or a module of your own."
        )

    def lateness(name: str) -> tuple[bool, ...]:
        ready = not stated(link.part(name), "needs_training")
        return name == "relay", ready, checkpoint_of(values, name) is not None

    return (min(parts, key=lateness),)


def _trainer(config: TrainConfig, folder: Path, callbacks: list[Callback]) -> Trainer:
    device, options = checked_device(config.device), dict(config.trainer)
    if config.early_stopping is not None:
        stopping = {"monitor": "val/ber", "check_on_train_epoch_end": False} | config.early_stopping
        if not options.get("callbacks"):
            choice("early_stopping.monitor", stopping["monitor"], _METRICS)
        callbacks.append(construct(EarlyStopping, stopping, "early_stopping"))
    if options.get("enable_checkpointing") is False:
        callbacks = [x for x in callbacks if not isinstance(x, ModelCheckpoint)]
    if options.get("limit_val_batches") == 0:
        callbacks = [x for x in callbacks if getattr(x, "monitor", None) != "val/ber"]
    callbacks += _objects(options.pop("callbacks", None) or [], "trainer.callbacks")
    averagings = [x for x in callbacks if isinstance(x, StochasticWeightAveraging)]
    callbacks += [FinalAverage(folder / "averaged.ckpt", x) for x in averagings]
    for name in ("logger", "plugins"):
        if isinstance(options.get(name), dict | list):
            options[name] = _objects(options[name], f"trainer.{name}")
    if options.get("enable_progress_bar") and not any(
        isinstance(x, ProgressBar) for x in callbacks
    ):
        callbacks.append(RichProgressBar(theme=RichProgressBarTheme(metrics_format=".3g")))
    if options.get("accelerator") is None:
        options["accelerator"] = device.type
    options = with_ranks(options, device.index)
    logger = TensorBoardLogger(folder / "tensorboard", "learned", "", default_hp_metric=False)
    defaults = {"logger": logger, "callbacks": callbacks, "default_root_dir": os.fspath(folder)}
    return construct(Trainer, defaults | options, "trainer")


def _objects(nodes: Any, key: str) -> list[Any]:
    """From one node with a `_target_`, a list of them, or a mapping of names to them."""
    if isinstance(nodes, dict) and "_target_" not in nodes:
        nodes = list(nodes.values())
    return [build(x, key) for x in (nodes if isinstance(nodes, list) else [nodes])]
