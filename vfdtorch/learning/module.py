"""The Lightning module that trains some parts of a link."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import ExponentialLR, ReduceLROnPlateau
from torch.utils.data import DataLoader

from vfdtorch.channel import Channel
from vfdtorch.channel.streams import TRAINING, VALIDATION, Streams
from vfdtorch.core.backend import on_host, use_backend
from vfdtorch.core.checkpoints import SECTION, section_of
from vfdtorch.core.checks import InputError, SettingError, choice
from vfdtorch.core.identity import describe, tensor_digest
from vfdtorch.core.layers import trainable
from vfdtorch.core.part import overrides
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.learning import resuming
from vfdtorch.learning.batch import Batch
from vfdtorch.learning.borrowing import Borrowing
from vfdtorch.learning.data import Training, Validation
from vfdtorch.learning.gradients import GradientWatch, reached
from vfdtorch.learning.idle import idle_settings, warn_idle
from vfdtorch.learning.modes import training_only_with_gradients
from vfdtorch.learning.objectives import DefaultLoss, Loss, with_measured
from vfdtorch.learning.precision import check_precision, doubled, mixed_in_layers, single_precision
from vfdtorch.learning.recipes import recipe_of, section
from vfdtorch.learning.rivals import rivals_of
from vfdtorch.learning.schedules import Length, check_fit, length_of, validation_is_due
from vfdtorch.montecarlo.engine import Entry, Evaluation
from vfdtorch.montecarlo.ranks import Ranks
from vfdtorch.network import Link
from vfdtorch.network.draws import Draws
from vfdtorch.network.parts import KINDS, PARTS, TRAINABLE
from vfdtorch.report.rows import Row, rows_of

FIXED_BLOCK = 1 << 62  # The batch that validation shows after every epoch.


class LinkTrainer(LightningModule):
    """The Lightning module that trains some parts of a link, and keeps the others frozen.

    It simulates its own data, so `Trainer.fit` needs no data loaders. It logs `val/ber`, the
    geometric mean over the validation's points of the BER as an evaluation measures it. A fit
    changes only the weights of the trained parts.

    Args:
        link: The link, whose trained parts are changed in place.
        part: The name of the part to train, or a list of names: selector, relay, destination,
            modulation, detector, estimator, relay_modulation, relay_detector, relay_estimator or
            code.
        training: The settings of the batches, the default loss and the default optimiser. None
            takes them from each part's `training_recipe`.
        validation: The SNRs and runs at which `val/ber` is measured. None takes them from each
            part's `training_recipe`.
        channels: The channels to train and validate on. If it is empty, the link's own is used.
        seed: The non-negative seed of the training's and the validation's draws.
        backend: The kernels to use: "auto", "torch", "fused" or "triton", as in `use_backend`.
        threads: The number of torch's threads, and of the validation's workers. None keeps their
            defaults.
        loss: A function that maps a `Batch` to a scalar tensor. The default is `DefaultLoss()`.
        optimizer: A function that maps the parameters to an optimiser. The default is Adam.
        scheduler: A function that maps the optimiser to a scheduler of the learning rate, or to
            None. The default is an exponential decay.
        scheduler_interval: When the scheduler steps: after each "epoch" or each "step".
            `ReduceLROnPlateau` always steps after each validation.

    Examples:
        A few steps lower a selector's threshold that forwards too many wrong symbols.

        >>> from lightning.pytorch import Trainer
        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import LearnedThreshold
        >>> selector = LearnedThreshold(epsilon=4.0, state_dependent=False)
        >>> training = Training(batch_runs=4, steps_per_epoch=5, learning_rate=0.2)
        >>> module = LinkTrainer(Link(selector, frames=4), "selector", training)
        >>> trainer = Trainer(accelerator="cpu", max_epochs=1, limit_val_batches=0, barebones=True)
        >>> trainer.fit(module)
        >>> selector.log_epsilon.exp().item() < 2
        True
    """

    def __init__(
        self,
        link: Link,
        part: str | Sequence[str] = "selector",
        training: Training | None = None,
        validation: Validation | None = None,
        channels: Sequence[Channel] = (),
        seed: int = 0,
        backend: str = "auto",
        threads: int | None = None,
        loss: Loss | None = None,
        optimizer: Callable[[list[nn.Parameter]], Optimizer] | None = None,
        scheduler: Callable[[Optimizer], Any] | None = None,
        scheduler_interval: str = "epoch",
    ) -> None:
        super().__init__()
        self.link, self.parts = link, checked_parts(part)
        self.part = self.parts[0] if len(self.parts) == 1 else self.parts
        for name, module in self.trained_parts.items():
            if module is None:
                raise InputError(f"the link has no {name} of its own to train")
            if not trainable(module):
                raise InputError(f"the {name}, {type(module).__name__}, has nothing to train")
        recipe = recipe_of(self.trained_parts)
        self.plan = training or Training(**section(recipe, "train"))
        self.channels, self._states_plan = list(channels) or [link.channel], training is not None
        validation = validation or Validation(**section(recipe, "validation"))
        self.validation = validation.on(self.channels, link)
        self.seed, self.backend, self.threads = seed, backend, threads
        self.loss = DefaultLoss() if loss is None else loss
        self._optimizer, self._scheduler = optimizer, scheduler
        self.interval = choice("scheduler.interval", scheduler_interval, ("epoch", "step"))
        self.rows: list[Row] = []
        self.rival_rows: dict[str, list[Row]] = {}
        self._scoring: dict[str, Any] = {}
        self._scores: dict[int, float] = {}  # `val/ber` by step.
        # Lightning's default, until a Trainer says how long this training is.
        self.length = Length(1000 * self.plan.steps_per_epoch, self.plan.steps_per_epoch)
        self._reach_checked = False
        self._warn_of_ignored()

    def _warn_of_ignored(self) -> None:
        for name, reason in self.idle_settings().items():
            if self._states_plan and getattr(self.plan, name) != getattr(Training, name):
                warn_idle(f"train.{name}", reason)
        if trainable(self.loss):
            warnings.warn("the parameters of the loss itself are not trained", stacklevel=3)
        for name in (self.plan.learning_rates or {}).keys() - set(self.parts):
            warn_idle(f"train.learning_rates.{name}", "that part is not trained")
        own_loss = not getattr(self.loss, "keeps_gates_hard", False)
        gated = "selector" in self.parts and (own_loss or self.plan.objective == "end_to_end")
        for name in ("draw", "forward", *(["receive"] if gated else [])):
            if overrides(self.link, Link, name):
                method = f"{type(self.link).__name__}.{name}"
                warnings.warn(
                    f"training calls the steps of {method}, but not the method itself", stacklevel=3
                )

    def idle_settings(self) -> dict[str, str]:
        """Return the fields of the `Training` that have no effect here, each with the reason."""
        return idle_settings(self.plan, self.parts, self.channels, self.loss)

    @property
    def trained_parts(self) -> dict[str, nn.Module]:
        """The parts in training, by name."""
        return {name: self.link.part(name) for name in self.parts}

    @property
    def trained(self) -> nn.Module:
        """The part in training, or a ModuleDict of them."""
        parts = self.trained_parts
        return nn.ModuleDict(parts) if len(parts) > 1 else parts[self.parts[0]]

    @property
    def analytic_rows(self) -> list[Row]:
        """The validation's result rows for the model-based baseline, once it has been measured."""
        return self.rival_rows.get("analytic", [])

    # Weight averaging overwrites every tensor that these three methods return. They therefore leave
    # out the frozen parts, and tables of indices, whose average has no meaning.

    def parameters(self, recurse: bool = True) -> Iterator[nn.Parameter]:
        return self.trained.parameters() if recurse else iter(())

    def buffers(self, recurse: bool = True) -> Iterator[Tensor]:
        return filter(_can_be_averaged, self.trained.buffers() if recurse else ())

    def modules(self, *arguments: Any, **options: Any) -> Iterator[nn.Module]:
        return iter([self, *self.trained.modules(*arguments, **options)])

    def configure_callbacks(self) -> list[Callback]:
        return [Borrowing(), GradientWatch()]

    def suit(self, trainer: Trainer) -> None:
        """Take the training's length from `trainer`, and check that the schedule fits it."""
        self.length = length_of(trainer, self.plan.steps_per_epoch)
        for scheduler in self.optimisation()[1]:
            check_fit(scheduler, self.length, self.interval)
            if isinstance(scheduler, ReduceLROnPlateau):
                if not trainer.limit_val_batches:
                    warn_idle("scheduler", "it follows val/ber, and validation is off")
                elif self.interval == "step":
                    warn_idle("scheduler.interval", "a plateau is judged at each validation")

    def setup(self, stage: str) -> None:
        check_precision(self.trainer.precision)
        if stage == TrainerFn.FITTING:
            self._scores = {}
            self.suit(self.trainer)
        # Frozen parts are in eval mode on purpose. A user can do nothing about the other warning.
        warnings.filterwarnings(
            "ignore", ".*(in eval mode at the start|LeafSpec)", module="lightning"
        )
        self._scoring = self._describe_scoring()
        if self.threads is not None:
            torch.set_num_threads(self.threads)

    def optimisation(self) -> tuple[list[Any], list[Any]]:
        """Return a list with a new optimiser, and a list with its scheduler if it has one."""
        parameters = self._parameter_groups()
        if self._optimizer is None:
            optimizer: Optimizer = torch.optim.Adam(parameters, lr=self.plan.learning_rate)
        else:
            optimizer = self._optimizer(parameters)
        if self._scheduler is None:
            decay = self.length.decay(self.plan.decay_per_epoch, self.interval)
            return [optimizer], [ExponentialLR(optimizer, decay)]
        # A schedule from a config has settings that follow the training's length.
        sized = getattr(self._scheduler, "for_length", None)
        scheduler = self._scheduler(optimizer) if sized is None else sized(optimizer, self.length)
        return [optimizer], [] if scheduler is None else [scheduler]

    def _parameter_groups(self) -> list[Any]:
        """Parts with rates of their own make groups, as torch's optimisers take them."""
        rates = self.plan.learning_rates or {}
        if not rates.keys() & set(self.parts) or (self._optimizer and not self._states_plan):
            return list(self.trained.parameters())
        left, groups = set(self.trained.parameters()), []
        for name, part in self.trained_parts.items():
            own = [x for x in part.parameters() if x in left]
            left -= set(own)
            groups.append({"params": own} | ({"lr": rates[name]} if name in rates else {}))
        return groups

    def configure_optimizers(self) -> Any:
        optimizers, schedulers = self.optimisation()
        timing = {"interval": self.interval, "reduce_on_plateau": False}
        return optimizers, [{"scheduler": x, **timing} for x in schedulers]

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        """Step the scheduler, unless it is a `ReduceLROnPlateau`.

        That one steps at the end of each validation, because Lightning would give it old scores,
        and only after the checkpoint is written.
        """
        if not isinstance(scheduler, ReduceLROnPlateau):
            try:
                scheduler.step()
            except (ValueError, IndexError, ZeroDivisionError) as error:
                cause = f"{type(scheduler).__name__} failed after step {self.global_step}: {error}"
                raise InputError(f"scheduler: {cause}") from error

    def on_validation_epoch_end(self) -> None:
        trainer = self.trainer
        fitting = trainer.state.fn == TrainerFn.FITTING and not trainer.sanity_checking
        if fitting and self.global_step not in self._scores and validation_is_due(trainer):
            score = self._scores[self.global_step] = summary(self.rows)["val/ber"]
            for config in trainer.lr_scheduler_configs:
                if isinstance(config.scheduler, ReduceLROnPlateau):
                    config.scheduler.step(score)

    def train_dataloader(self) -> DataLoader:
        """Return a loader of step numbers. Each step draws its own batch, also after resuming."""
        return _numbers(self.plan.steps_per_epoch * self.trainer.world_size)

    def val_dataloader(self) -> DataLoader:
        return _numbers(self.trainer.world_size)

    def draw(self, block: int, purpose: int = TRAINING) -> Draws:
        """Return the draws of training batch number `block`, on the module's device."""
        streams = Streams(self.seed, 0.0, block, purpose)
        with seeded_globals(streams.generator("parts"), torch.device("cpu")), on_host():
            draws = self.plan.draw(self.link, self.channels, streams)
        draws = draws.to(self.device)
        return doubled(draws) if self.dtype == torch.float64 else draws

    def _loss(self, block: int, purpose: int) -> Tensor:
        random = Streams(self.seed, 0.0, block, purpose).generator("shifts")
        batch = Batch(self.link, self.draw(block, purpose), self.parts, self.plan, random)
        with (
            use_backend(self.backend),
            mixed_in_layers(self.link, self.device),
            training_only_with_gradients(self.trained),
        ):
            return with_measured(self._checked_loss, batch)

    def _checked_loss(self, batch: Batch) -> Tensor:
        loss = self.loss(batch)
        name = getattr(self.loss, "__name__", type(self.loss).__name__)
        if not isinstance(loss, Tensor) or loss.ndim or not loss.is_floating_point():
            raise InputError(f"the loss {name} must return one number, as a tensor")
        if torch.is_grad_enabled() and not self._reach_checked:
            self._reach_checked = True
            for part, module in self.trained_parts.items():
                if not reached(loss, [module]):
                    raise InputError(f"the loss {name} does not depend on the {part}'s parameters")
        return loss

    def training_step(self, _: Any, batch_index: int) -> Tensor:
        loss = self._loss(self.current_epoch << 44 | batch_index << 16 | self.global_rank, TRAINING)
        self.log("train/loss", loss, prog_bar=True, batch_size=self.plan.batch_runs)
        if self.trainer.loggers:
            rate = self.trainer.optimizers[0].param_groups[0]["lr"]
            self.log("train/learning_rate", float(rate))
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        if self.global_step == self.trainer.max_steps:
            self.trainer.should_stop = True  # Lightning then validates, also inside an epoch.

    def validation_step(self, *_: Any) -> None:
        for name, value in self.validate().items():
            self.log(name, value, prog_bar=name == "val/ber", batch_size=1, sync_dist=True)

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        """Run the validation, and return its metrics by name. All ranks must call it together."""
        with single_precision(self.link, self.dtype, self.device) as link:
            if not self.rival_rows:
                rivals = rivals_of(link, self.parts).items()
                self.rival_rows = {name: self._measure(name, link, x) for name, x in rivals}
            self.rows = self._measure("learned", link, {})
        metrics = summary(self.rows)
        if self.analytic_rows:
            analytic = summary(self.analytic_rows)
            metrics["val/ber_over_analytic"] = metrics["val/ber"] / analytic["val/ber"]
        return metrics | {"val/loss": self._loss(FIXED_BLOCK, VALIDATION).item()}

    def _measure(self, label: str, link: Link, parts: dict[str, nn.Module]) -> list[Row]:
        links = [link.with_parts(channel=x, **parts) for x in self.channels]
        entries = [Entry(label, x, label, "") for x in links]
        has_workers = self.device.type == "cpu" and self.backend != "triton"
        machine = (str(self.device), self.backend, self.threads if has_workers else None)
        evaluation = Evaluation(entries, self.validation.sweep(), self.seed, *machine, VALIDATION)
        evaluation.run(ranks=Ranks(self.global_rank, self.trainer.world_size))
        return rows_of(evaluation.results)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # Under weight averaging `state_dict` is the average, which is what validation scored.
        stored = checkpoint["state_dict"]
        stored |= {key: x for key, x in self.state_dict().items() if not _can_be_averaged(x)}
        states = {}
        for name, part in self.trained_parts.items():
            path = next(key for key, x in self.named_modules(remove_duplicate=False) if x is part)
            states[name] = {key: stored[f"{path}.{key}"] for key in part.state_dict()}
        checkpoint[SECTION] = section_of(self.trained_parts, states)
        checkpoint[resuming.RECORD] = {
            **resuming.record(self.optimisation, self._scoring, self.interval),
            "scores": dict(self._scores),
            "destination_only": getattr(self.loss, "destination_only", False),
        }
        for key in checkpoint.keys() & resuming.STATES:
            checkpoint[key] = resuming.plain(checkpoint[key])

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._trainer is None or self.trainer.state.fn != TrainerFn.FITTING:
            return
        resuming.keep_frozen_state(checkpoint, self, [f"link.{x}." for x in self.parts])
        resuming.adapt(checkpoint, self.trainer, self.optimisation, self._scoring, self.interval)
        for key in checkpoint.keys() & resuming.STATES:
            checkpoint[key] = resuming.with_arrays(checkpoint[key])
        stored = checkpoint.get(resuming.RECORD, {})
        self._scores = dict(stored.get("scores", {}))
        begun_earlier = "detector" in self.parts and stored.get("destination_only", True)
        if begun_earlier and hasattr(self.loss, "for_released_detector"):
            self.loss = self.loss.for_released_detector()

    def _describe_scoring(self) -> dict[str, Any]:
        """Everything that `val/ber` depends on, except the trained parts."""
        frozen = sorted(set(PARTS) - {"channel", *self.parts})
        settings = {name: getattr(self.link, name) for name in frozen}
        settings |= {"validation": self.validation, "channel": self.channels, "seed": self.seed}
        described = {name: describe(x, weights=False) for name, x in settings.items()}
        for name, kind in KINDS.items():
            if kind.optional and described.get(name) == describe(kind.default(), weights=False):
                described.pop(name, None)
        weights = {
            name: x.detach().float()
            for name, x in self.link.named_parameters()
            if name.partition(".")[0] not in self.parts
        }
        return described | {"the frozen weights": tensor_digest(weights)}


def checked_parts(given: str | Sequence[str]) -> tuple[str, ...]:
    """The parts' names in a fixed order, so that a resumed optimiser's parameters line up."""
    names = [given] if isinstance(given, str) else list(given)
    names = [choice("part", "modulation" if x == "constellation" else x, TRAINABLE) for x in names]
    if not names:
        raise SettingError("part", given, f"must name some of {', '.join(TRAINABLE)}.")
    return tuple(x for x in TRAINABLE if x in names)


def _can_be_averaged(x: Any) -> bool:
    return isinstance(x, Tensor) and (x.is_floating_point() or x.is_complex())


def summary(rows: Sequence[Row]) -> dict[str, float]:
    # A point without errors counts as half an error, which keeps its logarithm finite.
    log_ber = sum(math.log(row["ber"] or 0.5 / row["bits"]) for row in rows) / len(rows)
    shares = ("forwarded", "wrong_forwarded")
    known = [name for name in shares if all(row[name] is not None for row in rows)]
    means = {f"val/{name}": sum(row[name] for row in rows) / len(rows) for name in known}
    return {"val/ber": math.exp(log_ber), **means}


def _numbers(count: int) -> DataLoader:
    return DataLoader(range(count), batch_size=None)  # type: ignore[arg-type]
