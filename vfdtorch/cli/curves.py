"""The curves of an evaluation: the command's own link, its `curves` and its `baselines`."""

import copy
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from omegaconf import OmegaConf

from vfdtorch.cli.given import Given, option_of
from vfdtorch.cli.keys import (
    ABSENT,
    GROUPS,
    LINK_KEYS,
    NAMED_BY_OPTION,
    NAMED_GROUPS,
    flattened,
    select,
    within,
)
from vfdtorch.cli.launch import Request, plain, short_errors
from vfdtorch.cli.links import WEIGHT_KEYS, build_link, is_for_amplify, key_in, load_part
from vfdtorch.cli.typed import as_text
from vfdtorch.core.checks import InputError, SettingError, nearest
from vfdtorch.core.part import Trait, provides
from vfdtorch.montecarlo.engine import Entry


class NoSuchKey(SettingError):
    """The command's key `source` sets a dotted key that the link does not have."""

    def __init__(self, source: str, dotted: str, value: Any, problem: str) -> None:
        super().__init__(f"{source}: {dotted}", value, problem)
        self.dotted, self.args = dotted, (source, dotted, value, problem)  # So that it pickles.


@dataclass
class Planned:
    """A curve, the command's keys that reach it, and the keys that it sets itself.

    `replaced` has the parts of the config that its link was not built from, and why.
    """

    entry: Entry
    inherited: list[str]
    replaced: dict[str, str]
    own: dict[str, Any] = field(default_factory=dict)


class Planner:
    def __init__(self, request: Request, given: Given) -> None:
        self._request, self._given = request, given
        self._options: dict[tuple[str, str], dict[str, Any]] = {}

    def baseline(self, scheme: str, changes: dict[str, Any] | None = None) -> Planned:
        """The command's link, with `changes`, under a scheme with its default settings."""
        return self._changed(dict(changes or {}), None, {"scheme": scheme}, "baselines")

    def curve(self, changes: dict[str, Any]) -> Planned:
        """The command with `changes` appended: groups' options, dotted keys and a label."""
        changes = flattened(changes)
        label = changes.pop("label", None)
        label = None if label is None else as_text(label, "curves: label")
        return self._changed(changes, label, {}, "curves")

    def _changed(
        self, changes: dict[str, Any], label: str | None, reset: dict[str, str], key: str
    ) -> Planned:
        """The options in `reset` take none of the command's keys."""
        own = dict(changes)
        chosen = {x: changes.pop(x) for x in GROUPS if isinstance(changes.get(x), str)}
        named = [x for x in self._given.keys if chosen.get(_group(x)) in NAMED_BY_OPTION.get(x, ())]
        options = {
            group: name
            for group, name in chosen.items()
            if name != self._given.options.get(group) or group in map(_group, named)
        }
        fresh = {group: self._option(group, name, key) for group, name in options.items()}
        carried = [x for x in self._given.keys if x not in named and self._carries(x, fresh)]
        for x in (x for x in named if select(fresh, x) != select(self._request.linked, x)):
            option = f"{_group(x)}={chosen[_group(x)]}"
            warnings.warn(
                f"{x}: no effect on the curves with {option}, which sets it", stacklevel=1
            )
        # An option may share a key's name and refuse its value. It then keeps its own.
        fewer = [[x for x in carried if x != left_out] for left_out in carried]
        errors = []
        for kept in [carried, *fewer, *([[]] if len(carried) > 1 else [])]:
            try:
                planned = self._plan(options | reset, kept, changes, label, key)
            except NoSuchKey:
                raise
            except InputError as error:
                errors.append(error)
                continue
            if errors:
                keys = ", ".join(x for x in carried if x not in kept)
                where = f"the curve {planned.entry.label!r}"
                warnings.warn(f"{keys}: no effect on {where}, since {errors[0]}", stacklevel=1)
            return replace(planned, own=own)
        raise errors[-1]

    def _option(self, group: str, name: str, key: str) -> dict[str, Any]:
        if (group, name) not in self._options:
            self._options[group, name] = option_of(group, name, key)
        return copy.deepcopy(self._options[group, name])

    def _carries(self, key: str, fresh: dict[str, Any]) -> bool:
        """Whether a key that the user set on one option of a group also fits another."""
        parent, _, name = key.rpartition(".")
        old, new = select(self._request.linked, parent), select(fresh, parent)
        if not isinstance(new, dict):
            return False
        if isinstance(old[name], dict) and "_target_" in old[name]:
            return new.get(name) is None  # The option's own parts are what was asked for.
        same_class = old.get("_target_") == new.get("_target_")
        return same_class or (name in new and name != "checkpoint")

    def _plan(
        self,
        options: dict[str, str],
        carried: list[str],
        changes: dict[str, Any],
        label: str | None,
        key: str,
    ) -> Planned:
        request = self._request
        values = copy.deepcopy(request.linked)
        values |= {group: self._option(group, name, key) for group, name in options.items()}
        stranded = is_for_amplify(values["destination"]) and "destination" not in values["scheme"]
        if (
            "scheme" in options
            and stranded
            and (key == "baselines" or "destination" not in options)
        ):
            warnings.warn("destination: the schemes that decode use modified_map", stacklevel=1)
            options = options | {"destination": "modified_map"}
            planned = self._plan(options, carried, changes, label, key)
            return replace(planned, replaced=planned.replaced | {"destination": "it needs amplify"})
        for dotted in carried:
            _assign(values, f"+{dotted}", select(request.linked, dotted), key)
        for dotted, value in changes.items():
            _assign(values, dotted, value, key)
        with short_errors():
            config = OmegaConf.create(_as_plain(values) | {"command": request.command})
            values = plain(config)
        torch.manual_seed(0)  # An untrained module is then the same task every time.
        link = build_link(values)
        for part in WEIGHT_KEYS:
            load_part(link, values, part)
        names = copy.copy(request.choices)
        names.update(options)
        scheme, destination = map(Request(request.command, values, names).name_of, NAMED_GROUPS)
        brings_destination = key_in(values, "destination") != "destination"
        if brings_destination:
            destination = values["scheme"]["destination"].get("name", "custom")
        replaced = [x.lstrip("+") for x in changes]
        if request.config.get("curves"):
            replaced.append("label")
        inherited = [
            x
            for x in self._given.keys
            if (within(x, carried) or not within(x, options)) and not within(x, replaced)
        ]
        entry = Entry(scheme if label is None else label, link, scheme, destination)
        unread = {"scheme.destination": "the chosen destination replaces it"}
        if brings_destination:
            unread = {
                "destination": "this scheme brings its own, with the keys scheme.destination.*"
            }
        if values["scheme"].get("relay") is not None:
            unread["relay"] = "this scheme brings its own relay, whose keys are scheme.relay.*"
        unread |= {
            f"waveform{key}": cause
            for key, cause in link.waveform.unread_keys(link).items()
            if not provides(link.waveform, Trait.OFDM)
        }
        return Planned(entry, inherited, unread)


def _group(dotted: str) -> str:
    return dotted.partition(".")[0]


class _Opened(dict[str, Any]):
    """Stands where the config had null, as for a geometry. Its class will check the keys."""


def _assign(values: dict[str, Any], dotted: str, value: Any, key: str) -> None:
    """As on the command line, a leading + allows a new key."""
    node: Any = values
    known = [*LINK_KEYS, "label"]
    *parents, last = dotted.lstrip("+").split(".")
    for depth, name in enumerate((*parents, last)):
        added = dotted.startswith("+") and 0 < depth == len(parents) and isinstance(node, dict)
        added = added or isinstance(node, _Opened)
        if name not in known and not added:
            problem = f"there is no such key. The keys at that level are {', '.join(known)}."
            raise NoSuchKey(key, dotted, value, problem + nearest(name, known))
        if depth < len(parents) and node.get(name, ABSENT) is None:
            node[name] = _Opened()
        parent, node = node, node.get(name, ABSENT)
        known = list(node) if isinstance(node, dict) else []
    parent[last] = copy.deepcopy(value)


def _as_plain(node: Any) -> Any:
    return {name: _as_plain(x) for name, x in node.items()} if isinstance(node, dict) else node
