"""What a part is, for the purpose of telling its results from another's."""

import ast
import copy
import dataclasses
import inspect
import sys
import textwrap
import types
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vfdtorch.core.identity.describe import (
    AS_BUILT,
    MODULE_INTERNALS,
    UNDESCRIBED,
    class_name,
    describe,
    digest,
    is_ours,
    is_torch_layer,
)
from vfdtorch.core.identity.fingerprint import (
    Reader,
    attributes,
    functions_in,
    hooks,
    is_sionna_block,
    matches_its_file,
    members,
    references,
    shallow_copy,
)

_PLAIN = (bool, int, float, str, complex, np.generic, Tensor, np.ndarray, PurePath, torch.dtype)


class Spec(NamedTuple):
    """Two parts compute the same if their `digest` is the same and nothing is `opaque`.

    `settings` are readable: attributes, and digests of the weights and of a user's class.
    `unlisted` has a digest, by dotted key, of all else that counts, such as a function held in
    an attribute or a base class. `opaque` has the type of what could not be read, by key.
    """

    settings: Any
    unlisted: dict[str, str]
    opaque: dict[str, str]
    built_in: bool

    @property
    def digest(self) -> str:
        return digest([self.settings, self.unlisted])


def spec_of(part: Any, key: str, apart_from: tuple[str, ...] = ()) -> Spec:
    """Return the part's `Spec`. The attributes in `apart_from` are left to specs of their own."""
    survey = _Survey()
    if not apart_from:
        survey.visit(part, key)
        settings = describe(_with_blocks_named(part))
        return Spec(settings, survey.unlisted, survey.opaque, survey.built_in)
    held = attributes(part) | dict(part.named_children()) | part._parameters | part._buffers
    extra = {name: x for name, x in held.items() if name not in apart_from}
    if extra or hooks(part) or not is_ours(type(part)):
        survey.adopt(type(part))
        survey.note(key, [type(part), extra, hooks(part)], _states_identity(part))
    return Spec(None, survey.unlisted, survey.opaque, survey.built_in)


def _with_blocks_named(thing: Any, within: tuple[int, ...] = ()) -> Any:
    """A shallow copy with the class name of each Sionna block in its place, if it holds any."""
    if "sionna" not in sys.modules or id(thing) in within:
        return thing
    if is_sionna_block(thing):
        return {"_target_": class_name(thing)}
    held: dict[Any, Any] = {}
    if isinstance(thing, nn.Module):
        held = {k: x for k, x in vars(thing).items() if k not in MODULE_INTERNALS} | thing._modules
    elif dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        held = {x.name: getattr(thing, x.name) for x in dataclasses.fields(thing)}
    elif isinstance(thing, list | tuple | dict):
        held = thing if isinstance(thing, dict) else dict(enumerate(thing))
    named = {k: _with_blocks_named(x, (*within, id(thing))) for k, x in held.items()}
    if not (changed := {k: x for k, x in named.items() if x is not held[k]}):
        return thing
    if isinstance(thing, list | tuple | dict):
        return named if isinstance(thing, dict) else list(named.values())
    fresh = shallow_copy(thing) if isinstance(thing, nn.Module) else copy.copy(thing)
    for name, x in changed.items():
        if isinstance(x, nn.Module) and name in getattr(fresh, "_modules", ()):
            fresh._modules[name] = x
        else:
            getattr(fresh, "_modules", {}).pop(name, None)
            object.__setattr__(fresh, name, x)
    return fresh


def mark_as_built(module: nn.Module) -> None:
    """End a built-in constructor with this, so that later changes to the module are noticed."""
    setattr(module, AS_BUILT, (_layout(module), _weight_sum(module)))


def is_untrained(module: nn.Module) -> bool:
    """Whether a built-in learned module still has the weights that it was built with."""
    built = getattr(module, AS_BUILT, None)
    return (
        built is not None
        and any(True for _ in module.parameters())
        and built[1] == _weight_sum(module)
    )


def _weight_sum(module: nn.Module) -> float:
    weights = [x.detach().to("cpu", torch.cdouble) for x in module.parameters() if not x.is_meta]
    return round(sum(torch.view_as_real(x).abs().sum().item() for x in weights), 9)


def _layout(module: nn.Module) -> str:
    layers = [repr(x) for x in module.children() if is_torch_layer(x)]
    return digest([layers, Reader().read(_unsaved_buffers(module))])


def _unsaved_buffers(module: nn.Module) -> dict[str, Any]:
    return {name: module._buffers[name] for name in sorted(module._non_persistent_buffers_set)}


def _states_identity(thing: Any) -> bool:
    return isinstance(getattr(thing, "identity", None), str)


class _Survey:
    """Walks a part as `describe` does, and notes what that leaves out."""

    def __init__(self) -> None:
        self.unlisted: dict[str, str] = {}
        self.opaque: dict[str, str] = {}
        self.built_in = True
        self._reader = Reader()
        self._visited: set[int] = set()

    def adopt(self, kind: type) -> None:
        self._reader.own.add(kind.__module__.partition(".")[0])
        self.built_in = False

    def note(self, key: str, thing: Any, vouched: bool) -> None:
        self._reader.opaque.clear()
        self.unlisted[key], self.built_in = digest(self._reader.read(thing)), False
        if self._reader.opaque and not vouched:
            self.opaque[key] = self._reader.opaque[0]

    def visit(self, thing: Any, key: str, vouched: bool = False) -> None:
        if thing is None or isinstance(thing, _PLAIN):
            return
        vouched = vouched or _states_identity(thing)
        if is_sionna_block(thing):  # The settings only name it.
            self.note(key, thing, vouched)
        elif isinstance(thing, nn.Module) or (
            dataclasses.is_dataclass(thing) and not isinstance(thing, type)
        ):
            if id(thing) not in self._visited:
                self._visited.add(id(thing))
                self._visit_part(thing, key, vouched)
        elif isinstance(thing, list | tuple | Mapping):
            for name, x in thing.items() if isinstance(thing, Mapping) else enumerate(thing):
                self.visit(x, f"{key}.{name}", vouched)
        else:
            self.note(key, thing, vouched)

    def _visit_part(self, part: Any, key: str, vouched: bool) -> None:
        kind, held = type(part), attributes(part)
        if self._reader.is_users_class(kind) or not (
            is_ours(kind) or kind.__module__[:6] == "torch."
        ):
            self.adopt(kind)
            self._visit_class(kind, key, vouched)
        if isinstance(part, nn.Module):
            self._visit_module(part, key, vouched)
            held |= dict(part.named_children())
        else:
            fields = {x.name: getattr(part, x.name) for x in dataclasses.fields(part)}
            if others := {name: x for name, x in held.items() if name not in fields}:
                self.note(f"{key}.attributes", others, vouched)
            left_out = {x.name for x in dataclasses.fields(part) if x.metadata == UNDESCRIBED}
            held = {name: x for name, x in fields.items() if name not in left_out}
        for name, x in held.items():
            self.visit(x, f"{key}.{name}", vouched)

    def _visit_module(self, module: nn.Module, key: str, vouched: bool) -> None:
        if hooks(module):
            self.note(f"{key}.hooks", hooks(module), vouched)
        if (built := getattr(module, AS_BUILT, None)) is not None:
            if built[0] != (layout := _layout(module)):
                self.note(f"{key}.layout", layout, vouched)
        elif buffers := _unsaved_buffers(module):
            self.note(f"{key}.buffers", buffers, vouched)

    def _visit_class(self, kind: type, key: str, vouched: bool) -> None:
        """The settings hold a digest of the class's text, which may not be the whole of it."""
        if bases := [x for x in kind.__bases__ if self._reader.is_users_class(x)]:
            self.note(f"{key}.bases", bases, vouched)
        literals = _literals(kind)
        beyond = {
            name: x
            for name, x in members(kind).items()
            if literals is None or not self._is_as_written(kind, name, x, literals)
        }
        if beyond:
            self.note(f"{key}.class", beyond, vouched)

    def _is_as_written(self, kind: type, name: str, member: Any, literals: dict[str, str]) -> bool:
        functions = [member] if isinstance(member, types.FunctionType) else functions_in(member)
        if functions is None:
            return literals.get(name) == repr(member)
        if name == "__init__" and dataclasses.is_dataclass(kind):
            return True  # The fields say what it did.
        for function in functions:
            if not isinstance(function, types.FunctionType) or not matches_its_file(function):
                return False
            used = references(function, False) | references(function, True)
            inside = function.__qualname__.startswith(f"{kind.__qualname__}.")
            if not inside or not all(
                x is kind or self._reader.is_librarys(x) for x in used.values()
            ):
                return False
            if name != "__init__" and (function.__defaults__ or function.__kwdefaults__):
                return False
        return True


def _literals(kind: type) -> dict[str, str] | None:
    """The constants that a class's text assigns, or None if there is no text."""
    try:
        body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body  # type: ignore[attr-defined]
    except (OSError, TypeError, SyntaxError, AttributeError):
        return None
    found = {}
    for line in body:
        if isinstance(line, ast.Assign | ast.AnnAssign) and line.value is not None:
            target = line.targets[0] if isinstance(line, ast.Assign) else line.target
            try:
                found[ast.unparse(target)] = repr(ast.literal_eval(line.value))
            except (ValueError, TypeError):
                continue
    return found
