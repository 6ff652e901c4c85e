"""The content of any Python object, code included, as data that can be hashed."""

import ast
import dis
import enum
import functools
import inspect
import linecache
import sys
import textwrap
import types
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vfdtorch.core.identity.describe import MODULE_INTERNALS, class_name, digest, tensor_digest

# These libraries count by name without a version, so that an upgrade keeps stored results usable.
_TRUSTED = {"vfdtorch", "torch", "numpy", "scipy", *sys.stdlib_module_names}
_BOOKKEEPING = {
    *("__module__", "__dict__", "__weakref__", "__doc__", "__annotations__", "__slotnames__"),
    *("__dataclass_fields__", "__dataclass_params__", "__match_args__", "__abstractmethods__"),
    *("__firstlineno__", "__static_attributes__", "__orig_bases__", "__parameters__", "_abc_impl"),
    *("__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__"),
}
_DESCRIPTORS = (types.MemberDescriptorType, types.GetSetDescriptorType)
_MAX_DEPTH = 60
_CALLS = ("__call__", "forward", "build", "call")  # The methods that run a Sionna block.
_UNSET = object()


class Reader:
    """Reads objects. `opaque` collects the types of those whose content is out of reach.

    A user's functions and classes count by their code and all that it refers to. Those of an
    installed library count by name and version, unless its package is in `own`.
    """

    def __init__(self) -> None:
        self.own: set[str] = set()
        self.opaque: list[str] = []
        self._open: list[int] = []
        self._definitions: dict[int, Any] = {}

    def read(self, thing: Any) -> Any:
        if thing is None or type(thing) in (bool, int, float, str):
            return thing
        if isinstance(thing, bytes | complex | PurePath | np.generic | torch.dtype | torch.device):
            return repr(thing)
        if isinstance(thing, Tensor):
            return tensor_digest({"": thing.to_dense()})
        if id(thing) in self._open:
            return f"cycle {self._open[::-1].index(id(thing))}"
        if id(thing) in self._definitions:
            return self._definitions[id(thing)]
        if len(self._open) > _MAX_DEPTH:
            return self._give_up(thing)
        self._open.append(id(thing))
        try:
            found = digest(self._content(thing))
        finally:
            self._open.pop()
        if isinstance(thing, type | types.FunctionType):
            self._definitions[id(thing)] = found
        return found

    def _content(self, thing: Any) -> Any:
        read = self.read
        if type(thing) in (list, tuple):
            return [type(thing).__name__, *map(read, thing)]
        if type(thing) in (set, frozenset):
            return sorted(digest(read(x)) for x in thing)
        if type(thing) in (dict, types.MappingProxyType):
            return [[read(key), read(x)] for key, x in thing.items()]
        if isinstance(thing, types.ModuleType):
            return self._library(thing.__name__) or thing.__name__
        if isinstance(thing, type):
            return self._class(thing)
        if isinstance(thing, types.FunctionType):
            return [code_digest(thing.__code__) * self._is_users(thing), self.context(thing)]
        if isinstance(thing, types.MethodType):
            return [read(thing.__func__), read(thing.__self__)]
        if (inner := functions_in(thing)) is not None:
            return list(map(read, inner))
        if isinstance(thing, enum.Enum):
            return [type(thing).__qualname__, thing.name, read(thing.value)]
        if _is_sionna_config(thing):  # A simulation seeds its generators.
            return [read(type(thing)), thing.precision]
        if isinstance(thing, nn.Module):
            thing = _as_constructed(thing) if is_sionna_block(thing) else thing
            tensors: list[Any] = [thing._parameters, thing._buffers, thing._modules]
            held = [attributes(thing), *map(dict, tensors), hooks(thing)]
            return [read(type(thing)), read(held)]
        return self._pickled(thing)

    def _pickled(self, thing: Any) -> Any:
        """What pickle would store, which is how an object says what it consists of."""
        held = attributes(thing)  # First, since looking creates the __dict__ of some types.
        try:
            parts = thing.__reduce_ex__(4)
        except Exception:
            return self._give_up(thing)
        if isinstance(parts, str):
            return [getattr(thing, "__module__", None), parts]
        maker, arguments, state, items, pairs = [*parts, None, None, None][:5]
        if state is getattr(thing, "__dict__", ()) or state is None:
            state = held
        listed = [list(x or ()) for x in (items, pairs)]
        return self.read([type(thing), maker, arguments, state, listed])

    def _give_up(self, thing: Any) -> str:
        self.opaque.append(type(thing).__qualname__)
        return self.opaque[-1]

    def _library(self, module: str | None) -> str | None:
        """The name under which a library's module counts, or None for a user's."""
        top = (module or "__main__").partition(".")[0]
        if top in _TRUSTED:
            return top
        package = sys.modules.get(top)
        installed = "-packages" in str(getattr(package, "__file__", ""))
        if installed and top not in self.own:
            return f"{top} {getattr(package, '__version__', '')}"
        return None

    def _is_users(self, function: types.FunctionType) -> bool:
        return self._library(function.__globals__.get("__name__")) is None

    def is_users_class(self, kind: type) -> bool:
        return self._library(kind.__module__) is None

    def _class(self, kind: type) -> Any:
        if not self.is_users_class(kind):
            return [self._library(kind.__module__), kind.__qualname__]
        return [kind.__qualname__, self.read(kind.__bases__), self.read(members(kind))]

    def context(self, function: types.FunctionType) -> Any:
        """All that decides what a function does, apart from its code."""
        held = [function.__defaults__, function.__kwdefaults__, references(function, False)]
        if self._is_users(function):
            return self.read([*held, references(function, True)])
        library = self._library(function.__globals__.get("__name__"))
        return [library, function.__qualname__, self.read(held[2])]

    def is_librarys(self, thing: Any) -> bool:
        """Whether it is a library's module, class or function, which no user edits."""
        if isinstance(thing, types.ModuleType):
            return self._library(thing.__name__) is not None
        named = isinstance(thing, type | types.FunctionType | types.BuiltinFunctionType | np.ufunc)
        local = "<locals>" in getattr(thing, "__qualname__", "") if named else False
        return (
            named and not local and self._library(getattr(thing, "__module__", "numpy")) is not None
        )


def attributes(thing: Any) -> dict[str, Any]:
    """An object's own attributes, without torch's internals and cached properties."""
    return {
        name: x
        for name, x in getattr(thing, "__dict__", {}).items()
        if not (isinstance(thing, nn.Module) and name in MODULE_INTERNALS)
        and not isinstance(getattr(type(thing), name, None), functools.cached_property)
    }


def members(kind: type) -> dict[str, Any]:
    return {
        name: x
        for name, x in vars(kind).items()
        if name not in _BOOKKEEPING and not isinstance(x, _DESCRIPTORS)
    }


def hooks(module: nn.Module) -> list[Any]:
    return [*module._forward_pre_hooks.values(), *module._forward_hooks.values()]


def functions_in(thing: Any) -> list[Any] | None:
    """What a property or a similar wrapper calls. None for anything else."""
    if isinstance(thing, property):
        return [x for x in (thing.fget, thing.fset) if x is not None]
    if isinstance(thing, functools.cached_property):
        return [thing.func]
    if isinstance(thing, staticmethod | classmethod | functools._lru_cache_wrapper):
        return [thing.__wrapped__]
    return None


def references(function: types.FunctionType, outer: bool) -> dict[str, Any]:
    """A function's closure, or with `outer` the globals that it reads and modules it imports."""
    code, found = function.__code__, {}
    if not outer:
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name != "__class__" and cell != types.CellType():
                found[name] = cell.cell_contents
        return found
    steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
    for step in steps:
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
            found[step.argval] = function.__globals__[step.argval]
        elif step.opname == "IMPORT_NAME" and step.argval.partition(".")[0] not in _TRUSTED:
            found[step.argval] = _imported(step.argval)
    names = sorted({name for inner in _nested(code) for name in inner.co_names})
    return found | dict(_reached_through_modules(found | references(function, False), names))


def _imported(name: str) -> Any:
    try:
        __import__(name)
    except (ImportError, ValueError):
        return None
    return sys.modules[name]


def _reached_through_modules(found: Mapping[str, Any], names: list[str]) -> Iterator[Any]:
    """Such as `helpers.rule`, where `helpers` is a module of the user's."""
    waiting = [x for x in found.values() if isinstance(x, types.ModuleType)]
    for module in waiting:
        if module.__name__.partition(".")[0] not in _TRUSTED:
            for name, x in ((name, vars(module)[name]) for name in names if name in vars(module)):
                yield f"{module.__name__}.{name}", x
                if isinstance(x, types.ModuleType) and x not in waiting:
                    waiting.append(x)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def code_digest(code: types.CodeType) -> str:
    """Of the instructions and constants. The file, the line and comments do not count."""

    def constant(x: Any) -> str:
        if isinstance(x, types.CodeType):
            return code_digest(x)
        return repr(sorted(map(repr, x)) if isinstance(x, frozenset) else x)

    names = (code.co_names, code.co_varnames, code.co_freevars)
    return digest([code.co_code.hex(), names, list(map(constant, code.co_consts))])


def matches_its_file(function: types.FunctionType) -> bool:
    """False for code that was typed at a prompt, or whose file was edited after its import."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    return (code.co_qualname, code_digest(code)) in _compiled(text)


@functools.lru_cache(maxsize=32)
def _compiled(text: str) -> set[tuple[str, str]]:
    try:
        module = compile(text, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return set()
    return {(code.co_qualname, code_digest(code)) for code in _nested(module)}


def _is_sionnas(kind: type) -> bool:
    return kind.__module__.startswith("sionna.")


def is_sionna_block(thing: Any) -> bool:
    """Whether it is a module of Sionna's, or of a class that is derived from one."""
    return isinstance(thing, nn.Module) and any(map(_is_sionnas, type(thing).__mro__))


def _is_sionna_config(thing: Any) -> bool:
    """Whether it is Sionna's global configuration, which holds its random generators."""
    return class_name(thing) == "sionna.phy.config.Config"


def _as_constructed(block: nn.Module) -> nn.Module:
    """A shallow copy, in which all that Sionna's code assigns during a call is undone.

    A block builds its tables in its first call, and notes the shapes of its latest one. Those
    follow from its settings and its input, so they do not tell one block from another.
    """
    kind: type = type(block)
    fresh, working = shallow_copy(block), _working_attributes(kind)
    held: list[Any] = [vars(fresh), fresh._buffers, fresh._modules]
    for place in held:
        for name in working.keys() & place.keys():
            if working[name] is _UNSET:
                del place[name]
            else:
                place[name] = working[name]
    return fresh


def shallow_copy(module: nn.Module) -> nn.Module:
    fresh = object.__new__(type(module))
    vars(fresh).update(vars(module), _buffers=dict(module._buffers), _modules=dict(module._modules))
    return fresh


@functools.cache
def _working_attributes(kind: type) -> dict[str, Any]:
    """What a call assigns, each with the constant that the constructor gave it.

    An attribute that the constructor computes is a setting, and is not among them.
    """
    methods: dict[str, list[ast.FunctionDef]] = {}
    for base in filter(_is_sionnas, reversed(kind.__mro__)):
        for method in _methods(base):
            methods.setdefault(method.name, []).append(method)
    found: dict[str, Any] = {}
    reached = list(_CALLS)
    for name in reached:
        for node in (x for method in methods.get(name, ()) for x in ast.walk(method)):
            found |= {target: _UNSET for target, _ in _assignments(node)}
            if (used := _own(node)) in methods and used not in reached:
                reached.append(used)
    for node in (x for method in methods.get("__init__", ()) for x in ast.walk(method)):
        for target, value in _assignments(node):
            if target in found and isinstance(value, ast.Constant):
                found[target] = value.value
            else:
                found.pop(target, None)
    return found


@functools.cache
def _methods(kind: type) -> list[ast.FunctionDef]:
    """Without the setters of properties, through which a user changes a setting."""
    try:
        text = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0]
    except (OSError, TypeError, SyntaxError):
        return []
    return [
        x
        for x in ast.iter_child_nodes(text)
        if isinstance(x, ast.FunctionDef)
        and not any(ast.unparse(y).endswith(".setter") for y in x.decorator_list)
    ]


def _own(node: ast.AST) -> str:
    """The name in `self.name`, or an empty string."""
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "self":
        return node.attr
    return ""


def _assignments(node: ast.AST) -> Iterator[tuple[str, ast.AST]]:
    """The attributes and buffers of `self` that a statement assigns, and what it gives them."""
    if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
        for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
            for x in target.elts if isinstance(target, ast.Tuple) else [target]:
                if _own(x):
                    yield _own(x), node.value
    elif isinstance(node, ast.Call) and _own(node.func) == "register_buffer":
        match node.args:
            case [ast.Constant(str(name)), value, *_]:
                yield name, value
