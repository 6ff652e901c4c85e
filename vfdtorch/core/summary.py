"""A part in one line, for people to read."""

import dataclasses
import inspect
from typing import Any

from torch import nn

from vfdtorch.core.identity import describe

_MOST_ITEMS = 8


def summary(part: Any) -> str:
    """Its class, those of its constructor's arguments that it keeps, and its size.

    Examples:
        >>> summary(nn.Linear(3, 2))
        'Linear(in_features=3, out_features=2, <8 parameters>)'
    """
    taken = inspect.signature(type(part)).parameters
    settings = describe(part, weights=False)
    settings = settings if isinstance(settings, dict) else {}
    # An argument may have been handed on to a part of the part.
    inner = {
        key: x for held in settings.values() if isinstance(held, dict) for key, x in held.items()
    }
    shown = _arguments(inner | settings, taken)
    if isinstance(part, nn.Module) and (size := sum(x.numel() for x in part.parameters())):
        shown.append(f"<{size:,} parameters>")
    return f"{type(part).__name__}({', '.join(shown)})"


def changes(part: Any) -> str:
    """Its class, and only those arguments that are not their defaults.

    Examples:
        >>> changes(nn.Dropout(0.1))
        'Dropout(p=0.1)'
    """
    settings, taken = describe(part, weights=False), inspect.signature(type(part)).parameters
    settings = settings if isinstance(settings, dict) else {}
    defaults = {name: describe(x.default, weights=False) for name, x in taken.items()}
    for field in dataclasses.fields(part) if dataclasses.is_dataclass(part) else ():
        if field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = describe(field.default_factory(), weights=False)
    names = [name for name in taken if settings.get(name) != defaults[name]]
    return f"{type(part).__name__}({', '.join(_arguments(settings, names))})"


def _arguments(settings: dict[str, Any], names: Any) -> list[str]:
    return [f"{name}={_text(name, settings[name])}" for name in names if name in settings]


def _text(name: str, value: Any) -> str:
    if isinstance(value, dict) and "_target_" in value:
        inner = _arguments(value, [x for x in value if not x.startswith("_")])
        return f"{value['_target_'].rpartition('.')[2]}({', '.join(inner)})"
    if isinstance(value, list):
        items = [_text(name, x) for x in value[:_MOST_ITEMS]]
        return f"[{', '.join(items)}{', ...' * (len(value) > _MOST_ITEMS)}]"
    return oct(value) if name in ("generators", "feedback") and type(value) is int else repr(value)
