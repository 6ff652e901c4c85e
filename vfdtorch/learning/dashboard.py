"""What a training shows in TensorBoard, beyond its logged scalars."""

from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from vfdtorch.channel.streams import VALIDATION
from vfdtorch.learning.batch import Trace
from vfdtorch.learning.module import FIXED_BLOCK, LinkTrainer, summary
from vfdtorch.learning.pictures import pictures_of
from vfdtorch.report.plots import cards, pixels


class Dashboard(Callback):
    """Logs the model-based baseline as a TensorBoard run of its own, on the same charts."""

    def __init__(self, hyperparameters: dict[str, Any], figures: bool = True) -> None:
        self.hyperparameters, self.figures = hyperparameters, figures

    def on_fit_start(self, trainer: Trainer, _: Any) -> None:
        for logger in boards(trainer):
            # Declared without a value: Lightning's own call would log a first point for each.
            metrics = dict.fromkeys(("val/ber", "val/ber_over_analytic"), 0.0)
            for event in hparams(_flat(self.hyperparameters), metrics):
                logger.experiment.file_writer.add_summary(event)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        """Validates before the first step, for the charts alone."""
        if trainer.global_step or not (trainer.loggers and trainer.enable_validation):
            return
        module.trained.eval()
        metrics = module.validate()
        for logger in trainer.loggers:
            logger.log_metrics(metrics, 0)
        self.on_validation_end(trainer, module)
        module.trained.train()

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if not trainer.sanity_checking:
            for logger in boards(trainer):
                self._show(logger, trainer, module)

    def _show(self, logger: TensorBoardLogger, trainer: Trainer, module: LinkTrainer) -> None:
        writer, step = logger.experiment, max(trainer.global_step - 1, 0)
        for run, rows in module.rival_rows.items():
            with SummaryWriter(Path(logger.log_dir).parent / run) as rival:
                for name, value in summary(rows).items():
                    rival.add_scalar(name, value, step)
        if "selector" in module.parts:
            _show_selector(writer, module, step)
        if not self.figures:
            return
        rows = [*module.rows, *(row for rows in module.rival_rows.values() for row in rows)]
        for tag, figure in cards("val/ber_curves", rows, "ber").items():
            writer.add_image(tag, pixels(figure), step, dataformats="HWC")
        for tag, figure in pictures_of(module).items():
            writer.add_image(tag, pixels(figure), step, dataformats="HWC")


def boards(trainer: Trainer) -> list[TensorBoardLogger]:
    """The TensorBoard loggers that this rank writes to."""
    loggers = trainer.loggers if trainer.is_global_zero else []
    return [x for x in loggers if isinstance(x, TensorBoardLogger)]


@torch.no_grad()
def _show_selector(writer: SummaryWriter, module: LinkTrainer, step: int) -> None:
    link, trace, draws = module.link, Trace(), module.draw(FIXED_BLOCK, VALIDATION)
    link.run_relays(draws, link.transmit(draws), trace)
    scores, right = trace.scores.float().clamp(-30, 30).cpu(), trace.right.cpu()
    for name, chosen in (("right_symbols", scores[right]), ("wrong_symbols", scores[~right])):
        if len(chosen):
            writer.add_histogram(f"scores/{name}", chosen, step, bins="sturges")
    writer.add_pr_curve("symbol_is_right", right.flatten(), scores.sigmoid().flatten(), step)
    selector: Any = link.selector
    if hasattr(selector, "state_dependent") and hasattr(selector, "threshold"):
        epsilon = torch.cat([selector.threshold(seen) for seen in trace.seen]).cpu()
        writer.add_scalar("epsilon/median", epsilon.median(), step)
        if selector.state_dependent:
            writer.add_scalar("epsilon/lowest_tenth", epsilon.quantile(0.1), step)
            writer.add_histogram("epsilon/log10", epsilon.log10(), step, bins="sturges")


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value if isinstance(value, int | float | str) else str(value)
    return flat
