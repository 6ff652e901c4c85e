"""The default training settings, merged from the `training_recipe` of each trained part."""

from collections.abc import Mapping
from typing import Any

from vfdtorch.core.checks import InputError
from vfdtorch.core.part import stated
from vfdtorch.learning.data import Training

_SECTIONS = ("train", "validation", "trainer", "early_stopping", "frames", "channel")
# For these keys, parts that train together get the largest value in any of their recipes.
_AMOUNTS = (
    *("train.batch_runs", "train.steps_per_epoch", "train.decay_per_epoch"),
    *("validation.runs", "trainer.max_epochs"),
)
_RATE = "train.learning_rate"


def recipe_of(parts: Mapping[str, Any]) -> dict[str, Any]:
    """The merged recipe, by dotted key.

    Each part keeps its learning rate, and the SNR range covers those of all parts. For any other
    key on which they differ, the last part decides.
    """
    each = {name: _checked(name, stated(x, "training_recipe")) for name, x in parts.items()}
    merged = {key: x for recipe in each.values() for key, x in recipe.items()}
    if len(parts) == 1:
        return merged
    for key in merged:
        values = [x[key] for x in each.values() if key in x]
        if key in _AMOUNTS:
            merged[key] = max(values)
        elif key == "train.snr_db":
            merged[key] = [min(x[0] for x in values), max(x[-1] for x in values)]
        elif key == "validation.snr_db":
            merged[key] = sorted({snr for x in values for snr in x})
    if any(x.get("train.objective") != merged.get("train.objective") for x in each.values()):
        del merged["train.objective"]  # Each part then has its own loss.
    rates = {name: x.get(_RATE, Training.learning_rate) for name, x in each.items()}
    if len(set(rates.values())) > 1:
        del merged[_RATE]
        merged["train.learning_rates"] = rates
    return merged


def section(recipe: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The keys below `name`, without it."""
    return {k.partition(".")[2]: x for k, x in recipe.items() if k.startswith(f"{name}.")}


def _checked(name: str, recipe: Any) -> dict[str, Any]:
    if not isinstance(recipe, Mapping) or any(
        str(x).split(".")[0] not in _SECTIONS for x in recipe
    ):
        raise InputError(
            f"the training_recipe of the {name} must map dotted keys to values, such as "
            f"{{'train.learning_rate': 0.1}}. Its keys lie in {', '.join(_SECTIONS)}."
        )
    return dict(recipe)
