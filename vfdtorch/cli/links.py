"""From a config to links: the main one, its baselines and a preset's curves."""

import copy
import warnings
from dataclasses import dataclass, field
from typing import Any

import torch

from vfdtorch.checkpoints import load_weights, shipped_weights
from vfdtorch.checks import InputError, SettingError, nearest
from vfdtorch.cli.launch import NAMED_GROUPS, Request, group_option
from vfdtorch.cli.typed import build, construct
from vfdtorch.layers import trainable
from vfdtorch.montecarlo.engine import Entry
from vfdtorch.network import Link

GROUPS = ("scheme", "destination", "relay", "channel", "code", "modulation")

WEIGHT_KEYS = {"selector": "scheme.selector.checkpoint", "destination": "destination.checkpoint"}


@dataclass
class SchemeConfig:
    """`relay` replaces the paper's relay, for a scheme that brings its own."""

    selector: dict[str, Any]
    relay: dict[str, Any] | None = None
    name: str | None = None


@dataclass
class LinkConfig:
    scheme: SchemeConfig
    destination: dict[str, Any]
    relay: dict[str, Any]
    channel: dict[str, Any]
    code: dict[str, Any]
    modulation: dict[str, Any]
    frames: int
    seed: int
    device: str
    backend: str
    threads: int | None
    output_dir: str = field(kw_only=True)


def build_link(values: dict[str, Any]) -> Link:
    scheme = construct(SchemeConfig, values["scheme"], "scheme")
    relay = build(values["relay"], "relay")
    return Link(
        selector=_module(scheme.selector, "scheme.selector"),
        destination=_module(values["destination"], "destination"),
        relay=relay if scheme.relay is None else build(scheme.relay, "scheme.relay"),
        channel=build(values["channel"], "channel"),
        code=build(_octal(values["code"]), "code"),
        modulation=build(values["modulation"], "modulation"),
        frames=values["frames"],
    )


def _module(node: dict[str, Any], key: str) -> torch.nn.Module:
    module = build({name: x for name, x in node.items() if name not in ("name", "checkpoint")}, key)
    if not isinstance(module, torch.nn.Module):
        raise SettingError(f"{key}._target_", node["_target_"], "must name a torch.nn.Module.")
    return module


def checkpoint_of(values: dict[str, Any], part: str) -> str | None:
    node = values["scheme"]["selector"] if part == "selector" else values[part]
    path = node.get("checkpoint")
    if path is not None and not isinstance(path, str):
        raise SettingError(WEIGHT_KEYS[part], path, "must be a path or null.")
    return path


def load_part(link: Link, values: dict[str, Any], part: str) -> None:
    """Give the selector or the destination the weights that the config names, or those shipped."""
    module, path = getattr(link, part), checkpoint_of(values, part)
    if path is not None or shipped_weights(module) is not None:
        try:
            load_weights(module, path)
        except InputError as error:
            raise SettingError(WEIGHT_KEYS[part], path, str(error)) from None
    elif trainable(module):
        name = type(module).__name__
        warnings.warn(f"{name} is untrained, since {WEIGHT_KEYS[part]} is not set", stacklevel=1)


def _octal(code: dict[str, Any]) -> dict[str, Any]:
    """Configs give polynomials as textbooks do: 133 is octal."""

    def read(name: str, digits: Any) -> int:
        try:
            return int(str(digits), 8)
        except ValueError:
            raise SettingError(f"code.{name}", code[name], "takes octal digits, 0 to 7.") from None

    code = dict(code)
    if isinstance(code.get("generators"), list):
        code["generators"] = [read("generators", digits) for digits in code["generators"]]
    if code.get("feedback") is not None:
        code["feedback"] = read("feedback", code["feedback"])
    return code


def build_entry(request: Request, changes: dict[str, Any], key: str) -> Entry:
    """The main link with `changes`: group options, dotted keys and a label."""
    values, names = copy.deepcopy(request.config), copy.copy(request.choices)
    changes = dict(changes)
    label = changes.pop("label", None)
    for group in GROUPS:
        if isinstance(changes.get(group), str):
            option = changes.pop(group)
            # A preset's curve keeps what the user set on the main scheme. A baseline does not.
            if option != names[group] or key == "baselines":
                values[group], names[group] = group_option(key, group, option), option
    for dotted, value in _flattened(changes):
        _assign(values, dotted, value, key)
    torch.manual_seed(0)  # An untrained module is then the same task every time.
    link = build_link(values)
    for part in WEIGHT_KEYS:
        load_part(link, values, part)
    scheme, destination = map(Request(request.command, values, names).name_of, NAMED_GROUPS)
    return Entry(scheme if label is None else str(label), link, scheme, destination)


def _flattened(changes: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    pairs = []
    for name, value in changes.items():
        nested = isinstance(value, dict) and "_target_" not in value
        pairs += _flattened(value, f"{prefix}{name}.") if nested else [(f"{prefix}{name}", value)]
    return pairs


def _assign(values: dict[str, Any], dotted: str, value: Any, key: str) -> None:
    node: Any = values
    known = [*GROUPS, "frames", "label"]
    *parents, last = dotted.split(".")
    for name in (*parents, last):
        if name not in known:
            problem = f"there is no such key. The keys at that level are {', '.join(known)}."
            raise SettingError(f"{key}: {dotted}", value, problem + nearest(name, known))
        parent, node = node, node.get(name)
        known = list(node) if isinstance(node, dict) else []
    parent[last] = value
