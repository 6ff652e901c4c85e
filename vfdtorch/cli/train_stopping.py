"""Run a training so that a signal or a refused setting ends it in good order."""

import re
import signal
import sys
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException
from torch.multiprocessing import ProcessExitedException, ProcessRaisedException

from vfdtorch.cli.signals import StopRequest
from vfdtorch.core.checks import InputError


class Stopping(Callback):
    """After a signal to any rank, all save `last` at the same step and exit with 128 + signal."""

    def __init__(self, last: Path) -> None:
        self.last, self.request = last, StopRequest("step")

    def on_train_start(self, *_: Any) -> None:
        self.request.listen()

    def on_train_epoch_start(self, trainer: Trainer, _: Any) -> None:
        if number := self._signal(trainer):
            sys.exit(128 + number)

    def on_train_batch_end(self, trainer: Trainer, *arguments: Any) -> None:
        # An epoch's last step goes on to its validation, and a checkpoint holds no gradients.
        done = arguments[-1] + 1
        if done >= trainer.num_training_batches or done % trainer.accumulate_grad_batches:
            return
        if number := self._signal(trainer):
            if trainer.checkpoint_callbacks:
                trainer.save_checkpoint(self.last, weights_only=False)
            sys.exit(128 + number)

    def _signal(self, trainer: Trainer) -> int:
        own = torch.tensor(self.request.signal, device=trainer.strategy.root_device)
        return int(trainer.strategy.all_gather(own).max())


def fit(trainer: Trainer, module: LightningModule, resume: Path | None, stop: StopRequest) -> None:
    def tell_spawned_ranks() -> None:
        launcher: Any = trainer.strategy.launcher
        if launcher is not None and getattr(launcher, "_start_method", None):
            if not launcher.procs:
                sys.exit(128 + stop.signal)
            launcher.kill(signal.SIGTERM)

    stop.on_signal = tell_spawned_ranks
    try:
        with stop:
            trainer.fit(module, ckpt_path=resume, weights_only=True)
    except SIGTERMException:
        sys.exit(128 + signal.SIGTERM)
    except (SystemExit, ProcessExitedException) as error:
        if stop():
            sys.exit(128 + stop.signal)
        if getattr(error, "exit_code", None) in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            sys.exit(error.exit_code)  # type: ignore[union-attr]
        raise
    except MisconfigurationException as error:
        raise InputError(f"trainer: {' '.join(str(error).split())}") from None
    except ProcessRaisedException as error:
        refusal = r"^[\w.]+\.(?:InputError|SettingError|MisconfigurationException): (.*)"
        if causes := re.findall(refusal, str(error), re.MULTILINE):
            raise InputError(causes[-1]) from None
        raise
