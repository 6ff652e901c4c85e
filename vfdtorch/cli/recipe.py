"""The groups `loss`, `optimizer` and `scheduler`, as arguments of a LinkTrainer."""

import inspect
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeGuard

from torch.optim.lr_scheduler import ExponentialLR

from vfdtorch.cli.typed import build, construct, locate
from vfdtorch.core.checks import SettingError
from vfdtorch.learning import Training
from vfdtorch.learning.schedules import Length

Node = dict[str, Any] | None
_SPANS = ("T_max", "total_steps", "total_iters")  # What torch's schedulers call their length.


@dataclass
class _Waiting:
    """Builds a node's class once its first argument is known. It can go to a spawned rank."""

    key: str
    node: dict[str, Any]

    def __call__(self, first: Any) -> Any:
        kind = locate(self.node["_target_"], f"{self.key}._target_")
        name = next(iter(inspect.signature(kind).parameters))
        settings = {key: x for key, x in self.node.items() if key not in ("_target_", "_partial_")}
        return construct(kind, settings, self.key, given={name: first})


@dataclass
class _Schedule:
    """Builds a scheduler, and those nested in it, once the optimiser and the length are known."""

    node: dict[str, Any]
    interval: str
    decay_per_epoch: float

    def for_length(self, optimizer: Any, length: Length) -> Any:
        if self.node["_target_"] is None:
            return None
        decay = length.decay(self.decay_per_epoch, self.interval)
        return self._build(
            self.node, "scheduler", optimizer, length.counted_in(self.interval), decay
        )

    def _build(self, node: Any, key: str, optimizer: Any, span: float, decay: float) -> Any:
        """`span` is how many intervals this scheduler is in charge, and `decay` is that of one."""
        kind = locate(_targeted(node, key)["_target_"], f"{key}._target_")
        names = list(inspect.signature(kind).parameters)
        given = {"optimizer" if "optimizer" in names else next(iter(names), "optimizer"): optimizer}
        settings = {name: x for name, x in node.items() if name not in ("_target_", "_partial_")}
        if settings.get("gamma", 0) is None:
            steady = isinstance(kind, type) and issubclass(kind, ExponentialLR)
            settings["gamma"] = decay if steady else self.decay_per_epoch
        for name in _SPANS:
            if settings.get(name, 0) is None and settings.get("epochs") is None:
                if math.isinf(span):
                    problem = "needs a number, unless trainer.max_epochs or max_steps is set."
                    raise SettingError(f"{key}.{name}", None, problem)
                settings[name] = max(1, span)
        if _are_nodes(inner := settings.get("schedulers")):
            spans = _spans(settings.get("milestones"), len(inner), span)
            given["schedulers"] = [
                self._build(x, f"{key}.schedulers.{i}", optimizer, spans[i], decay)
                for i, x in enumerate(settings.pop("schedulers"))
            ]
        return construct(kind, settings, key, given=given)


def _are_nodes(value: Any) -> TypeGuard[list[dict[str, Any]]]:
    return isinstance(value, list) and all(isinstance(x, dict) for x in value)


def _spans(milestones: Any, count: int, whole: float) -> list[float]:
    """Schedulers in sequence share the training at their milestones. Chained ones all span it."""
    numbers = isinstance(milestones, list) and all(isinstance(x, int) for x in milestones)
    if not numbers or len(milestones) != count - 1:
        return [whole] * count
    return [end - start for start, end in pairwise([0, *milestones, whole])]


def recipe(loss: Node, optimizer: Node, scheduler: Node, plan: Training) -> dict[str, Any]:
    """A group that is missing, as in a config stored by release 0.1.0, keeps its default."""
    found: dict[str, Any] = {}
    if loss is not None:
        found["loss"] = _loss(loss)
    if optimizer is not None:
        node = _targeted(optimizer, "optimizer")
        rate = plan.learning_rate if node.get("lr") is None else node["lr"]
        found["optimizer"] = _Waiting("optimizer", node | {"lr": rate})
    if scheduler is not None:
        node = _targeted(scheduler, "scheduler")
        interval = found["scheduler_interval"] = node.pop("interval", "epoch")
        found["scheduler"] = _Schedule(node, interval, plan.decay_per_epoch)
    return found


def follows_decay(scheduler: Node) -> bool:
    """Whether the scheduler takes `train.decay_per_epoch`."""
    if scheduler is None or scheduler.get("gamma", 0) is None:
        return True
    inner = scheduler.get("schedulers")
    return _are_nodes(inner) and any(map(follows_decay, inner))


def _targeted(node: dict[str, Any], key: str) -> dict[str, Any]:
    target = node.get("_target_", 0)
    if not isinstance(target, str) and (key, target) != ("scheduler", None):
        raise SettingError(key, node, "must be a mapping with a _target_ that names a class.")
    return dict(node)


def _loss(node: dict[str, Any]) -> Any:
    """A class is built, and a function of the batch gets the node's other keys."""
    target = locate(_targeted(node, "loss")["_target_"], "loss._target_")
    settings = {key: x for key, x in node.items() if key != "_partial_"}
    return build(settings, "loss") if isinstance(target, type) else _Function(target, settings)


class _Function:
    def __init__(self, function: Any, node: dict[str, Any]) -> None:
        self.function, self.__name__ = function, function.__name__
        self.settings = {key: x for key, x in node.items() if key != "_target_"}
        try:
            inspect.signature(function).bind(None, **self.settings)
        except TypeError as error:
            raise SettingError(
                "loss", node, f"{self.__name__} cannot take that: {error}."
            ) from None

    def __call__(self, batch: Any) -> Any:
        return self.function(batch, **self.settings)
