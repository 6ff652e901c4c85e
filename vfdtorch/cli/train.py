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
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint, ProgressBar, RichProgressBar
from lightning.pytorch.callbacks.progress.rich_progress import RichProgressBarTheme
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from vfdtorch.backend import BACKENDS
from vfdtorch.checkpoints import load_weights
from vfdtorch.checks import InputError, SettingError, choice, integer
from vfdtorch.cli.launch import Request
from vfdtorch.cli.links import WEIGHT_KEYS, LinkConfig, build_link, checkpoint_of, load_part
from vfdtorch.cli.typed import build, construct
from vfdtorch.files import make_folder, write_whole
from vfdtorch.layers import trainable
from vfdtorch.learning import LinkTrainer, Training, Validation
from vfdtorch.learning.dashboard import Dashboard
from vfdtorch.learning.module import summary
from vfdtorch.machine import checked_device, checked_threads
from vfdtorch.montecarlo.engine import MAX_SEED
from vfdtorch.network import Link


@dataclass
class TrainConfig(LinkConfig):
    part: str
    train: Training
    validation: Validation
    trainer: dict[str, Any]
    early_stopping: dict[str, Any] | None
    ckpt_path: str | None


class _Quiet(Callback):
    """Drops Lightning's advice that does not apply here, in spawned ranks too."""

    def setup(self, *_: Any, **__: Any) -> None:
        warnings.filterwarnings("ignore", category=PossibleUserWarning)
        warnings.filterwarnings("ignore", message=".*(exists and is not empty|LeafSpec).*")
        logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)


def check(request: Request) -> tuple[TrainConfig, LinkTrainer]:
    config: TrainConfig = construct(TrainConfig, request.config, "")
    return config, _module(config, request.config)


def run(request: Request) -> None:
    config, module = check(request)
    folder = Path(config.output_dir).expanduser()
    _Quiet().setup()
    if config.ckpt_path is not None:
        load_weights(module.trained, config.ckpt_path)
    elif (folder / "last.ckpt").exists() or (folder / "best.ckpt").exists():
        raise InputError(
            f"{folder} already holds a training. Continue it with ckpt_path={folder}/last.ckpt, "
            "or choose another output_dir."
        )
    best = ModelCheckpoint(folder, "best", "val/ber", enable_version_counter=False)
    last = ModelCheckpoint(folder, "last", enable_version_counter=False)
    trainer = _trainer(config, folder, [_Quiet(), best, last, Dashboard(request.config)])
    module.threads = checked_threads(config.threads, trainer.num_devices)
    if trainer.is_global_zero:
        make_folder(folder)
        write_whole(folder / "config.yaml", request.as_yaml())
        watch = f"Watch with: tensorboard --logdir {folder}"
        print(f"Training the {module.part}. {watch}", file=sys.stderr)
    trainer.fit(module, ckpt_path=config.ckpt_path, weights_only=True)
    if trainer.is_global_zero:
        _conclude(module, best, folder)


def _conclude(module: LinkTrainer, best: ModelCheckpoint, folder: Path) -> None:
    if not (folder / "best.ckpt").exists():
        print(f"No validation ran, so {folder} has no best.ckpt.")
        return
    if best.best_model_score is not None and module.analytic_rows:
        analytic = summary(module.analytic_rows)["val/ber"]
        print(f"Best validation BER {best.best_model_score:.3e}, analytic {analytic:.3e}.")
    print(f"Evaluate it with {WEIGHT_KEYS[module.part]}={folder / 'best.ckpt'}")


def _module(config: TrainConfig, values: dict[str, Any]) -> LinkTrainer:
    seed = integer("seed", config.seed, 0, MAX_SEED)
    given = config.channel.get("inter_relay")
    if given == []:
        raise SettingError("channel.inter_relay", given, "must be a number or a list of numbers.")
    nodes = (
        [config.channel | {"inter_relay": x} for x in given]
        if isinstance(given, list)
        else [config.channel]
    )
    torch.manual_seed(seed)
    link = build_link(values | {"channel": nodes[0]})
    part = _part(config, link, values)
    for name in WEIGHT_KEYS:
        if name != part or checkpoint_of(values, name) is not None:
            load_part(link, values, name)
    backend = choice("backend", config.backend, BACKENDS)
    if backend == "fused":
        raise SettingError("backend", backend, "has no gradients. Train with auto or torch.")
    channels = [build(node, "channel") for node in nodes]
    plans = (config.train, config.validation)
    return LinkTrainer(link, part, *plans, channels, seed, backend, checked_threads(config.threads))


def _part(config: TrainConfig, link: Link, values: dict[str, Any]) -> str:
    """Under "auto", a part with parameters: one without a checkpoint, else the destination."""
    if choice("part", config.part, ("auto", *WEIGHT_KEYS)) != "auto":
        return config.part
    parts = [name for name in ("destination", "selector") if trainable(getattr(link, name))]
    if not parts:
        raise InputError(
            "there is nothing to train. Choose scheme=neural, scheme=learned_threshold, "
            "destination=learned_map, or a module of your own."
        )
    return min(parts, key=lambda name: checkpoint_of(values, name) is not None)


def _trainer(config: TrainConfig, folder: Path, callbacks: list[Callback]) -> Trainer:
    device, options = checked_device(config.device), dict(config.trainer)
    if config.early_stopping is not None:
        stopping = {"monitor": "val/ber"} | config.early_stopping
        callbacks.append(construct(EarlyStopping, stopping, "early_stopping"))
    if options.get("enable_checkpointing") is False:
        callbacks = [x for x in callbacks if not isinstance(x, ModelCheckpoint)]
    extra = options.pop("callbacks", None) or []
    extra = extra.values() if isinstance(extra, dict) and "_target_" not in extra else extra
    callbacks += [
        build(x, "trainer.callbacks") for x in ([extra] if isinstance(extra, dict) else extra)
    ]
    if options.get("enable_progress_bar") and not any(
        isinstance(x, ProgressBar) for x in callbacks
    ):
        callbacks.append(RichProgressBar(theme=RichProgressBarTheme(metrics_format=".3g")))
    if options.get("accelerator") is None:
        options["accelerator"] = device.type
    launched = "TORCHELASTIC_RUN_ID" in os.environ
    if launched:
        options["devices"] = int(os.environ["LOCAL_WORLD_SIZE"])
        options["num_nodes"] = int(os.environ["WORLD_SIZE"]) // options["devices"]
    elif device.index is not None and options.get("devices") == 1:
        options["devices"] = [device.index]
    several = options.get("devices") not in (1, [device.index]) or options.get("num_nodes") != 1
    if several and options.get("strategy") in ("auto", "ddp"):
        # Lightning's own launcher would repeat the command line, a whole multirun included.
        outside = launched or int(os.environ.get("SLURM_NTASKS", "1")) > 1
        method: Any = "popen" if outside else "spawn"
        options["strategy"] = DDPStrategy(start_method=method, find_unused_parameters=True)
    logger = TensorBoardLogger(folder / "tensorboard", "learned", "", default_hp_metric=False)
    defaults = {"logger": logger, "callbacks": callbacks, "default_root_dir": os.fspath(folder)}
    return construct(Trainer, defaults | options, "trainer")
