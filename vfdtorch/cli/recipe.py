"""The groups `loss`, `optimizer` and `scheduler`, as arguments of a LinkTrainer."""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

from vfdtorch.cli.typed import build, construct, locate
from vfdtorch.core.checks import SettingError
from vfdtorch.learning import LinkTrainer, Training
from vfdtorch.receiver import NeuralEstimator

Node = dict[str, Any] | None
_MOST_ESTIMATOR_RATE = 0.05


@dataclass
class _Waiting:
    """Builds a node's class once its first argument is known. It can go to a spawned rank."""

    key: str
    node: dict[str, Any]

    def __call__(self, first: Any) -> Any:
        if self.node["_target_"] is None:
            return None
        kind = locate(self.node["_target_"], f"{self.key}._target_")
        name = next(iter(inspect.signature(kind).parameters))
        settings = {key: x for key, x in self.node.items() if key not in ("_target_", "_partial_")}
        return construct(kind, settings, self.key, given={name: first})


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
        found["scheduler_interval"] = node.pop("interval", "epoch")
        if follows_decay(node):
            node["gamma"] = plan.decay_per_epoch
        found["scheduler"] = _Waiting("scheduler", node)
    return found


def warn_of_high_rate(module: LinkTrainer) -> None:
    """One rate serves all parts, and the detector's recipe has a hundred times the estimator's."""
    rate = module.plan.learning_rate
    neural = "estimator" in module.parts and isinstance(module.link.estimator, NeuralEstimator)
    if neural and rate > _MOST_ESTIMATOR_RATE:
        warnings.warn(
            f"train.learning_rate={rate:g} is likely to ruin the neural estimator. Set "
            "it to 0.002, and train a learned detector apart.",
            stacklevel=1,
        )


def follows_decay(scheduler: Node) -> bool:
    """Whether the scheduler takes `train.decay_per_epoch`."""
    return scheduler is None or scheduler.get("gamma", 0) is None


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
