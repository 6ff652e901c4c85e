"""From a config to a link, and its parts' weights."""

import inspect
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import torch

from vfdtorch.channel import Power
from vfdtorch.cli.keys import ABSENT, select
from vfdtorch.cli.typed import build, construct, locate
from vfdtorch.core.checkpoints import load_weights, shipped_weights
from vfdtorch.core.checks import InputError, SettingError
from vfdtorch.core.identity import is_untrained
from vfdtorch.core.layers import trainable
from vfdtorch.core.part import Need, Trait, needs, provides, stated
from vfdtorch.network import Link
from vfdtorch.network.parts import KINDS, TRAINABLE, key_of

# The parts that can have weights, and the keys that name them.
WEIGHT_KEYS = {part: f"{key_of(part)}.checkpoint" for part in TRAINABLE}
_OUR_KEYS = {"name", "checkpoint"}  # In a part's node, but not for its constructor.


@dataclass
class SchemeConfig:
    """A scheme may bring its own `relay`, and the `destination` that it needs."""

    selector: dict[str, Any]
    relay: dict[str, Any] | None = None
    name: str | None = None
    destination: dict[str, Any] | None = None


@dataclass
class LinkConfig:
    """The groups with a default are missing in the configs that earlier releases stored."""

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
    impairments: dict[str, Any] | None = field(default=None, kw_only=True)
    detector: dict[str, Any] | None = field(default=None, kw_only=True)
    estimator: dict[str, Any] | None = field(default=None, kw_only=True)
    protocol: dict[str, Any] | None = field(default=None, kw_only=True)
    power: dict[str, Any] | None = field(default=None, kw_only=True)
    waveform: dict[str, Any] | None = field(default=None, kw_only=True)
    relay_modulation: dict[str, Any] | None = field(default=None, kw_only=True)
    relay_detector: dict[str, Any] | None = field(default=None, kw_only=True)
    relay_estimator: dict[str, Any] | None = field(default=None, kw_only=True)


def build_link(values: dict[str, Any]) -> Link:
    construct(SchemeConfig, values["scheme"], "scheme")
    values = values | {"code": _octal(values["code"])}
    build(_settings(values["relay"]), "relay")  # Also where the scheme's own replaces it.
    parts = {"power": construct(Power, values.get("power") or {}, "power")}
    for part in (x for x in KINDS if x not in parts):
        key = key_in(values, part)
        if (node := select(values, key)) not in (ABSENT, None) and not _is_left_open(node, key):
            if part == "waveform":  # A class of the user's does not take the open keys of `auto`.
                node = {name: x for name, x in node.items() if x is not None}
            settings = _settings(node, _own_keys(node, part)) if part in TRAINABLE else node
            parts[part] = build(settings, key)
    for part in ("selector", "destination"):
        if not isinstance(parts[part], torch.nn.Module):
            key = f"{key_in(values, part)}._target_"
            raise SettingError(key, select(values, key), "must name a torch.nn.Module.")
    link = Link(**parts, frames=values["frames"])
    if "waveform" in parts or not provides(link.waveform, Trait.OFDM):
        return link
    # The waveform was brought along, and takes the keys that are set.
    keys = {key: x for key, x in (values.get("waveform") or {}).items() if x is not None}
    brought = construct(type(link.waveform), vars(link.waveform) | keys, "waveform")
    return link.with_parts(waveform=brought) if keys else link


def _is_left_open(node: Any, key: str) -> bool:
    """A null `_target_` leaves the choice of the part to the link."""
    if not isinstance(node, dict) or node.get("_target_", ABSENT) is not None:
        return False
    if key != "waveform" and (stray := [name for name in node if name != "_target_"]):
        problem = f"needs an option of {key}, since its _target_ is null."
        raise SettingError(f"{key}.{stray[0]}", node[stray[0]], problem)
    return key.startswith("relay_") or key == "waveform"


def key_in(values: dict[str, Any], part: str) -> str:
    """The key of the node that a part is built from."""
    brought = values["scheme"].get(part) if part in ("relay", "destination") else None
    if brought is None:
        return key_of(part)
    # The user's destination stands if it is of the kind that the scheme needs.
    return part if part == "destination" and is_for_amplify(values[part]) else f"scheme.{part}"


def is_for_amplify(destination: dict[str, Any]) -> bool:
    target = destination.get("_target_")
    return isinstance(target, str) and needs(
        locate(target, "destination._target_"), Need.RELAY_GAINS
    )


def _settings(node: Any, own: Collection[str] = ()) -> Any:
    if not isinstance(node, dict):
        return node
    return {name: x for name, x in node.items() if name not in _OUR_KEYS or name in own}


def _own_keys(node: Any, part: str) -> Collection[str]:
    """A code gets `name` and `checkpoint` if it has such arguments, as in earlier releases."""
    if part != "code" or not isinstance(node, dict) or not node.keys() & _OUR_KEYS:
        return ()
    taken = inspect.signature(locate(node["_target_"], "code._target_")).parameters
    return _OUR_KEYS if any(x.kind is x.VAR_KEYWORD for x in taken.values()) else taken.keys()


def weight_key(values: dict[str, Any], part: str) -> str:
    return f"{key_in(values, part)}.checkpoint"


def checkpoint_of(values: dict[str, Any], part: str) -> str | None:
    if "checkpoint" in _own_keys(values.get(part), part):
        return None
    path = select(values, weight_key(values, part))
    if path not in (ABSENT, None) and not isinstance(path, str):
        raise SettingError(weight_key(values, part), path, "must be a path or null.")
    return None if path is ABSENT else path


def load_part(link: Link, values: dict[str, Any], part: str) -> None:
    """Give a part the weights that the config names, or those shipped."""
    module, path, key = link.part(part), checkpoint_of(values, part), weight_key(values, part)
    if not isinstance(module, torch.nn.Module):
        if path is not None:
            raise SettingError(key, path, f"a {type(module).__name__} has no weights.")
    elif path is not None or shipped_weights(module) is not None:
        try:
            variant = "ofdm" if provides(link.waveform, Trait.OFDM) else ""
            load_weights(module, path, part=part, variant=variant)
        except InputError as error:
            raise SettingError(key, path, str(error)) from None
    elif values.get("command") == "evaluate" and is_untrained(module):
        return  # The evaluation names a built-in module itself. It cannot judge a user's.
    elif trainable(module) and stated(module, "needs_training"):
        warnings.warn(f"{type(module).__name__} is untrained, since {key} is not set", stacklevel=1)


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
