"""From a config to a link, and its parts' weights."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import torch

from vfdtorch.checkpoints import load_weights, shipped_weights
from vfdtorch.checks import InputError, SettingError
from vfdtorch.cli.typed import build, construct
from vfdtorch.layers import trainable
from vfdtorch.network import Link
from vfdtorch.spec import is_untrained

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
    elif values.get("command") == "evaluate" and is_untrained(module):
        return  # The evaluation names a built-in module itself. It cannot judge a user's.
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
