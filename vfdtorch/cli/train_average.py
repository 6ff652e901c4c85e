"""Keep the weights that stochastic weight averaging leaves behind."""

import sys
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from vfdtorch.core.checkpoints import SECTION, section_of
from vfdtorch.core.files import writing
from vfdtorch.learning.modes import evaluating


class FinalAverage(Callback):
    """Lightning hands this average over only after the last validation and the last checkpoint."""

    def __init__(self, path: Path, averaging: Any) -> None:
        self.path, self.averaging = path, averaging

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.max_epochs != -1 and trainer.current_epoch <= self.averaging.swa_end:
            said = "made no average, since the training ended before trainer.max_epochs."
        else:
            with evaluating([module.trained]):
                score = module.validate()["val/ber"]
            said = f"gave a validation BER of {score:.3e}. Its weights are in {self.path}."
            if trainer.is_global_zero:
                with writing(self.path):
                    torch.save({SECTION: section_of(module.trained_parts)}, self.path)
        if trainer.is_global_zero:
            print(f"{type(self.averaging).__name__} {said}", file=sys.stderr)
