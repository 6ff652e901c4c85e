"""Give the keys that a user has left alone the values that suit the parts in training."""

from contextlib import suppress
from typing import Any

import hydra
from hydra.errors import HydraException
from omegaconf import OmegaConf

from vfdtorch.cli.hydra_internals import assignments
from vfdtorch.cli.keys import ABSENT, flattened, select, within
from vfdtorch.cli.launch import Request, config_folder
from vfdtorch.learning.recipes import recipe_of

_RATES = "train.learning_rates"


def defaults_of_training(*more: str) -> dict[str, Any]:
    """The shipped defaults, with these further files of `conf/` where they exist."""
    files = (config_folder() / f"{name}.yaml" for name in ("link", "training/default", *more))
    return OmegaConf.to_container(
        OmegaConf.merge(*(OmegaConf.load(x) for x in files if x.is_file()))
    )  # type: ignore[return-value]


def follow_recipes(request: Request, parts: dict[str, Any]) -> None:
    """A stored config is complete, and so is left as it is."""
    if "training" not in request.choices:
        return
    defaults, values = defaults_of_training(), request.config
    chosen = [*flattened(assignments(request.overrides)), *_set_by_files(request)]

    def is_set(key: str) -> bool:
        return within(key, chosen) or select(values, key) != select(defaults, key)

    recipe = recipe_of(parts)
    if is_set("train.learning_rate") or select(values, "optimizer.lr") not in (ABSENT, None):
        recipe.pop(_RATES, None)  # One rate that was asked for serves all parts.
    if isinstance(own := select(values, _RATES), dict):
        values["train"]["learning_rates"] = recipe.pop(_RATES, {}) | own
    for key, value in recipe.items():
        parent, _, name = key.rpartition(".")
        holder = select(values, parent) if parent else values
        if isinstance(holder, dict) and not is_set(key):
            holder[name] = value
            request.from_recipes.append(key)


def _set_by_files(request: Request) -> list[str]:
    """What is left of a user's own config without the defaults, that config has set."""
    if request.config_name != "train":
        with suppress(HydraException):
            rest: Any = OmegaConf.to_container(hydra.compose(request.config_name, ["~training"]))
            return [key for key in flattened(rest) if not key.startswith(("frames", "channel"))]
    return []
