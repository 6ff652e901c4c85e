"""The Lightning module that trains one part of a link."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor, nn
from torch.utils.data import DataLoader

from vfdtorch.channel import Channel
from vfdtorch.channel.streams import TRAINING, VALIDATION, Streams
from vfdtorch.core.backend import use_backend
from vfdtorch.core.checkpoints import SECTION, model_section
from vfdtorch.core.checks import InputError, choice
from vfdtorch.core.describe import describe, tensor_digest
from vfdtorch.core.layers import trainable
from vfdtorch.destination import ModifiedMap
from vfdtorch.learning import resuming
from vfdtorch.learning.borrowing import Borrowing
from vfdtorch.learning.data import Training, Validation
from vfdtorch.learning.idle import idle_settings, warn_idle
from vfdtorch.learning.knock_on import measured_loss
from vfdtorch.learning.objectives import batch_loss
from vfdtorch.learning.precision import check_precision, doubled, single_precision
from vfdtorch.montecarlo.engine import Entry, Evaluation
from vfdtorch.montecarlo.ranks import Ranks
from vfdtorch.network import Link
from vfdtorch.network.draws import Draws
from vfdtorch.relay import SquareDeviation
from vfdtorch.report.rows import Row, rows_of

FIXED_BLOCK = 1 << 62  # The batch that validation shows after every epoch.


class LinkTrainer(LightningModule):
    """Trains the "selector" or the "destination" of `link`, and leaves the rest as it is.

    It brings its own data, so `Trainer.fit` needs no loaders. `channels` are those to train
    and validate on. It logs `val/ber`: the geometric mean of the real, hard-gated BER over
    the validation points. After a fit, only the trained part's values have changed.
    """

    def __init__(
        self,
        link: Link,
        part: str = "selector",
        training: Training | None = None,
        validation: Validation | None = None,
        channels: Sequence[Channel] = (),
        seed: int = 0,
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        super().__init__()
        self.link, self.part = link, choice("part", part, ("selector", "destination"))
        if not trainable(self.trained):
            raise InputError(f"the {part}, {type(self.trained).__name__}, has nothing to train")
        self.plan, self.validation = training or Training(), validation or Validation()
        self.channels = list(channels) or [link.channel]
        self.seed, self.backend, self.threads = seed, backend, threads
        self.rows: list[Row] = []
        self.analytic_rows: list[Row] = []
        self._scoring: dict[str, Any] = {}
        self._warn_of_ignored()

    def _warn_of_ignored(self) -> None:
        for name, reason in idle_settings(self.plan, self.part, self.channels).items():
            if getattr(self.plan, name) != getattr(Training, name):
                warn_idle(f"train.{name}", reason)
        gated = self.part == "selector" and self.plan.objective == "end_to_end"
        for name in ("draw", "forward", *(["receive"] if gated else [])):
            if getattr(type(self.link), name) is not getattr(Link, name):
                method = f"{type(self.link).__name__}.{name}"
                warnings.warn(f"training calls the steps of {method}, but not it", stacklevel=3)

    @property
    def trained(self) -> nn.Module:
        return getattr(self.link, self.part)

    def configure_callbacks(self) -> list[Callback]:
        return [Borrowing()]

    def setup(self, stage: str) -> None:
        check_precision(self.trainer.precision)
        self._scoring = self._describe_scoring()
        if self.threads is not None:
            torch.set_num_threads(self.threads)

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.trained.parameters(), lr=self.plan.learning_rate)
        decay = torch.optim.lr_scheduler.ExponentialLR(optimizer, self.plan.decay_per_epoch)
        return [optimizer], [decay]

    def train_dataloader(self) -> DataLoader:
        """Only numbers the steps. Each draws its own batch, so a resumed training repeats none."""
        return _numbers(self.plan.steps_per_epoch * self.trainer.world_size)

    def val_dataloader(self) -> DataLoader:
        return _numbers(self.trainer.world_size)

    def draw(self, block: int, purpose: int = TRAINING) -> Draws:
        streams = Streams(self.seed, 0.0, block, purpose)
        draws = self.plan.draw(self.link, self.channels, streams).to(self.device)
        return doubled(draws) if self.dtype == torch.float64 else draws

    def _loss(self, block: int, purpose: int) -> Tensor:
        draws = self.draw(block, purpose)
        with use_backend(self.backend):
            loss = batch_loss(self.link, draws, self.part, self.plan)
            if self.part == "selector" and self.plan.measured_weight:
                random = Streams(self.seed, 0.0, block, purpose).generator("shifts")
                loss = loss + self.plan.measured_weight * measured_loss(self.link, draws, random)
        return loss

    def training_step(self, _: Any, batch_index: int) -> Tensor:
        loss = self._loss(self.current_epoch << 44 | batch_index << 16 | self.global_rank, TRAINING)
        self.log("train/loss", loss, prog_bar=True, batch_size=self.plan.batch_runs)
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        if self.global_step == self.trainer.max_steps:
            self.trainer.should_stop = True  # Lightning then validates, also inside an epoch.

    def validation_step(self, *_: Any) -> None:
        with single_precision(self.link, self.dtype, self.device) as link:
            if not self.analytic_rows:
                analytic = SquareDeviation() if self.part == "selector" else ModifiedMap()
                self.analytic_rows = self._measure("analytic", link, {self.part: analytic})
            self.rows = self._measure("learned", link, {})
        loss = self._loss(FIXED_BLOCK, VALIDATION)
        metrics = summary(self.rows)
        metrics["val/ber_over_analytic"] = (
            metrics["val/ber"] / summary(self.analytic_rows)["val/ber"]
        )
        for name, value in (metrics | {"val/loss": loss.item()}).items():
            self.log(name, value, prog_bar=name == "val/ber", batch_size=1, sync_dist=True)

    def _measure(self, label: str, link: Link, parts: dict[str, nn.Module]) -> list[Row]:
        links = [link.with_parts(channel=x, **parts) for x in self.channels]
        entries = [Entry(label, x, label, "") for x in links]
        machine = (str(self.device), self.backend, self.threads)
        evaluation = Evaluation(entries, self.validation.sweep(), self.seed, *machine, VALIDATION)
        evaluation.run(ranks=Ranks(self.global_rank, self.trainer.world_size))
        return rows_of(evaluation.results)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[SECTION] = model_section(self.trained)
        checkpoint[resuming.RECORD] = resuming.record(self.configure_optimizers, self._scoring)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._trainer is not None and self.trainer.state.fn == TrainerFn.FITTING:
            resuming.keep_frozen_state(checkpoint, self, [f"link.{self.part}."])
            resuming.adapt(checkpoint, self.trainer, self.configure_optimizers, self._scoring)

    def _describe_scoring(self) -> dict[str, Any]:
        """All that `val/ber` depends on, but for the trained part."""
        parts = {"selector", "destination", "relay", "code", "modulation", "frames"} - {self.part}
        settings = {name: getattr(self.link, name) for name in sorted(parts)}
        settings |= {"validation": self.validation, "channel": self.channels, "seed": self.seed}
        frozen = {
            name: x.detach().float()
            for name, x in self.link.named_parameters()
            if not name.startswith(f"{self.part}.")
        }
        described = {name: describe(x, weights=False) for name, x in settings.items()}
        return described | {"the frozen weights": tensor_digest(frozen)}


def summary(rows: Sequence[Row]) -> dict[str, float]:
    # A point without errors counts as half an error, which keeps its logarithm finite.
    log_ber = sum(math.log(row["ber"] or 0.5 / row["bits"]) for row in rows) / len(rows)
    shares = ("forwarded", "wrong_forwarded")
    known = [name for name in shares if all(row[name] is not None for row in rows)]
    means = {f"val/{name}": sum(row[name] for row in rows) / len(rows) for name in known}
    return {"val/ber": math.exp(log_ber), **means}


def _numbers(count: int) -> DataLoader:
    return DataLoader(range(count), batch_size=None)  # type: ignore[arg-type]
