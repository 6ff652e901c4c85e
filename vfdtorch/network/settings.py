"""Read and change a link's settings by their dotted keys."""

import dataclasses
import inspect
from typing import Any

from torch import nn

from vfdtorch.core.checks import InputError, SettingError, nearest
from vfdtorch.core.identity import BUILT_WITH, describe, spec_of
from vfdtorch.network.link import Link
from vfdtorch.network.parts import KINDS, PARTS, key_of


class NoSuchSetting(SettingError):
    """The link has no such key."""


def _path(key: str) -> list[str]:
    """A config has the selector, and any part that a scheme brings, under `scheme`."""
    return key.removeprefix("scheme.").split(".")


def changed_settings(link: Link, key: str) -> dict[str, Any]:
    """The values at and below `key` that are not their defaults, by dotted key."""
    name, *rest = _path(key)
    part = link.part(name) if name in KINDS else None
    if part is None or not key.startswith(key_of(name)):  # Each part counts under one key.
        return {}
    if not rest:
        default = describe(part) == describe(KINDS[name].default())
        return {} if default else {key: describe(part)}
    parameter, held = inspect.signature(type(part)).parameters.get(rest[0]), _arguments(part)
    if parameter is None or describe(held.get(rest[0])) == describe(parameter.default):
        return {}
    return {key: describe(held[rest[0]])} if rest[0] in held else {}


def with_settings(link: Link, changes: dict[str, Any]) -> Link:
    """A link that has these values, and shares the parts that they leave alone."""
    parts: dict[str, Any] = {}
    for key, value in changes.items():
        name, *rest = _path(key)
        if name not in PARTS:
            problem = f"there is no such part. A link has {', '.join(PARTS)}."
            raise NoSuchSetting(key, value, problem + nearest(name, PARTS))
        parts[name] = _changed(parts.get(name, link.part(name)), rest, value, key)
    return link.with_parts(**parts)


def _changed(part: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    arguments, name = _arguments(part), path[0]
    if name not in arguments:
        problem = (
            f"there is no such key. The keys at that level are {', '.join(arguments) or 'none'}."
        )
        raise NoSuchSetting(key, value, problem + nearest(name, arguments))
    if spec_of(_built(part, arguments), key).digest != spec_of(part, key).digest:
        problem = f"this {type(part).__name__} cannot be built again from its arguments."
        raise SettingError(key, value, f"{problem} Give the parts themselves as the values.")
    try:
        return _built(part, arguments | {name: _changed(arguments[name], path[1:], value, key)})
    except SettingError as error:
        raise (error if error.key == key else SettingError(key, value, error.problem)) from None


def _arguments(part: Any) -> dict[str, Any]:
    """What the constructor of `part` would take to make it again."""
    if dataclasses.is_dataclass(part) and not isinstance(part, nn.Module):
        return {x.name: getattr(part, x.name) for x in dataclasses.fields(part) if x.init}
    if part is None or isinstance(part, int | float | str | tuple):
        return {}
    signature = inspect.signature(type(part))
    positional, keywords = getattr(part, BUILT_WITH, ((), {}))
    given = signature.bind_partial(*positional, **keywords).arguments
    named = (
        x for x in signature.parameters.values() if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)
    )
    found = {x.name: given.get(x.name, x.default) for x in named}
    held = vars(part) | (dict(part.named_children()) if isinstance(part, nn.Module) else {})
    return found | {name: held[name] for name in found if name in held}


def _built(part: Any, arguments: dict[str, Any]) -> Any:
    """A part of the same class with these arguments, and with the weights of `part`."""
    try:
        made = type(part)(**arguments)
        if isinstance(part, nn.Module) and any(True for _ in part.parameters()):
            made.load_state_dict(part.state_dict())
    except InputError:
        raise
    except (TypeError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{type(part).__name__} cannot be built with that: {cause}") from None
    return made
