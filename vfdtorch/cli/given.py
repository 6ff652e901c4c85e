"""What the user chose and set, as opposed to what the groups' options bring."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import hydra
from omegaconf import OmegaConf

from vfdtorch.cli.hydra_internals import assignments
from vfdtorch.cli.keys import ABSENT, GROUPS, changed_keys, flattened, select, within
from vfdtorch.cli.launch import Request, short_errors
from vfdtorch.cli.typed import construct
from vfdtorch.core.checks import InputError


@dataclass
class Given:
    """Each group's option, and the dotted keys that were set. A stored config keeps both."""

    options: dict[str, str]
    keys: list[str]


def given_in(request: Request) -> Given:
    stored = construct(Given, request.stored or {"options": {}, "keys": []}, "given")
    options = dict(stored.options)
    for group in GROUPS:
        name = request.choices.get(group) or select(request.config, f"{group}.name")
        if isinstance(name, str):
            options.setdefault(group, name)
    typed = assignments(request.overrides)
    keys = [*stored.keys, *flattened(typed), *_set_by_files(request, typed)]
    keys += changed_keys(request.linked, _defaults(request, options))
    keys = [x for x in keys if x.rpartition(".")[2] not in ("name", "_target_")]
    keys = [x for x in keys if x != "output_dir"]
    present = [x for x in dict.fromkeys(keys) if select(request.linked, x) is not ABSENT]
    return Given(options, present)


def option_of(group: str, option: str, key: str) -> dict[str, Any]:
    """An option as its file gives it, with its interpolations still open."""
    if not re.fullmatch(r"[\w./-]+", option):
        raise InputError(f"{key}={option!r}: must be the name of an option of {group}.")
    return _composed("evaluate", [f"{group}='{option}'"], key)[group]


def _composed(name: str, overrides: list[str], key: str = "") -> Any:
    with short_errors(key):
        return OmegaConf.to_container(hydra.compose(name, overrides))


def _defaults(request: Request, options: dict[str, str]) -> dict[str, Any]:
    """A group whose option is not known counts as unchanged."""
    known = {group: request.linked.get(group) for group in GROUPS}
    with suppress(InputError):
        chosen = _composed("evaluate", [f"{group}='{name}'" for group, name in options.items()])
        return chosen | {group: node for group, node in known.items() if group not in options}
    for group, name in options.items():  # A stored config may name an option that is not at hand.
        with suppress(InputError):
            known[group] = option_of(group, name, group)
    return _composed("evaluate", []) | known


def _set_by_files(request: Request, typed: dict[str, Any]) -> list[str]:
    """What is left of the groups without their options, a preset or the user's config has set."""
    if request.config_name == "evaluate" and not request.choices.get("experiment"):
        return []
    presets = [f"experiment='{typed['experiment']}'"] if typed.get("experiment") else []
    with suppress(InputError):  # A stored config has no options to take away.
        rest = _composed(request.config_name, [*presets, *(f"~{group}" for group in GROUPS)])
        return [key for key in flattened(rest) if within(key, GROUPS)]
    return []
