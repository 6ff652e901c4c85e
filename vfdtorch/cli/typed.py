"""Build objects from config nodes, checked against their constructors' type hints."""

import dataclasses
import inspect
import types
import typing
import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from vfdtorch.core.checks import InputError, SettingError, nearest
from vfdtorch.core.identity import UNDESCRIBED, is_ours
from vfdtorch.core.ranges import expanded, is_range

_WORDS = {
    bool: "true or false",
    int: "an integer",
    float: "a number",
    str: "text",
    type(None): "null",
    list: "a list such as [a,b]",
    dict: "a mapping of keys to values",
}


def build(node: Any, key: str) -> Any:
    """The object that a node names with `_target_`."""
    if not isinstance(node, dict) or not isinstance(node.get("_target_"), str):
        raise SettingError(key, node, "must be a mapping with a _target_ that names a class.")
    arguments = {name: value for name, value in node.items() if name != "_target_"}
    return construct(locate(node["_target_"], f"{key}._target_"), arguments, key)


def construct(kind: Any, node: Any, key: str, given: dict[str, Any] | None = None) -> Any:
    """`kind(**given, **node)`. Every error names the key below `key` that caused it."""
    if not isinstance(node, dict):
        raise SettingError(key, node, f"must be {_WORDS[dict]}.")
    parameters = inspect.signature(kind).parameters
    named = [name for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD]
    try:
        is_class = isinstance(kind, type) and not dataclasses.is_dataclass(kind)
        hints = typing.get_type_hints(kind.__init__ if is_class else kind)
    except Exception:  # A user's hints may name what is imported only for type checkers.
        hints = {}
    is_open, made = len(named) < len(parameters), hints.get("return")
    if is_open and dataclasses.is_dataclass(made) and isinstance(made, type) and is_ours(made):
        # One of our factories, which hands the other keywords on to its class.
        named += [x.name for x in dataclasses.fields(made) if x.metadata != UNDESCRIBED]
        hints, is_open = typing.get_type_hints(made) | hints, False
    arguments = dict(given or {})
    for name, value in node.items():
        full = f"{key}.{name}".lstrip(".")
        if name not in named and not is_open:
            listed = ", ".join(named) or "none"
            problem = f"there is no such key. The keys at that level are {listed}."
            raise SettingError(full, value, problem + nearest(name, named))
        arguments[name] = _typed(value, hints.get(name, Any), full)
    try:
        return kind(**arguments)
    except SettingError as error:
        raise error.under(key) from None
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{key or 'config'}: {kind.__name__} refused it: {error}") from None


def _typed(value: Any, hint: Any, key: str) -> Any:
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    options = typing.get_args(hint) if union else (hint,)
    kinds = [_plain_kind(option) for option in options]
    if isinstance(value, dict) and "_target_" in value and dict not in kinds:
        return build(value, key)
    for option, kind in zip(options, kinds, strict=True):
        if dataclasses.is_dataclass(option) and value is not None:
            return construct(option, value, key)
        item = next(iter(typing.get_args(option)), Any)
        if kind is list and item is float and _lists_numbers(value, alone=float not in kinds):
            value = expanded(key, value)
        if kind is list and isinstance(value, list):
            return [_typed(x, item, key) for x in value]
        if kind not in _WORDS or type(value) is kind:
            return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        if float in kinds and abs(value) < 1e300:
            return float(value)
        if int in kinds and isinstance(value, float) and value.is_integer():
            return int(value)  # Such as 1e6.
        if str in kinds:
            return as_text(value, key)
    raise SettingError(key, value, f"must be {' or '.join(_WORDS[kind] for kind in kinds)}.")


def _lists_numbers(value: Any, alone: bool) -> bool:
    """A list or a range does, and so does one number where it can mean nothing else."""
    return isinstance(value, list) or is_range(value) or (alone and type(value) in (int, float))


def as_text(value: Any, key: str) -> str:
    """By now a number has lost its spelling: 1.10 and 1.1 are the same."""
    if not isinstance(value, str):
        message = f"{key} was read as {value!r}. Put it in quotes to keep its spelling"
        warnings.warn(message, stacklevel=1)
    return str(value)


def _plain_kind(hint: Any) -> Any:
    origin = typing.get_origin(hint) or hint
    return {Sequence: list, tuple: list, Mapping: dict}.get(origin, origin)


def locate(path: str, key: str) -> Any:
    module_name, _, name = path.rpartition(".")
    try:
        module = _holder(module_name)
    except Exception as error:
        raise SettingError(
            key,
            path,
            f"cannot be imported ({type(error).__name__}: {error}). It must be module.Class, "
            "with the module in the current folder, in or beside --config-dir, or installed.",
        ) from None
    if not callable(getattr(module, name, None)):
        hint = nearest(name, [x for x in dir(module) if not x.startswith("_")])
        raise SettingError(key, path, f"{module_name} has no such class.{hint}")
    return getattr(module, name)


def _holder(path: str) -> Any:
    """A module, or a class in one, whose static method is meant."""
    try:
        return import_module(path)
    except ModuleNotFoundError as error:
        parent, _, name = path.rpartition(".")
        if error.name != path or not parent or not hasattr(import_module(parent), name):
            raise
        return getattr(import_module(parent), name)
