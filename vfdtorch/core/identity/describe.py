"""Plain descriptions of modules and links, which identify a task or a model."""

import dataclasses
import hashlib
import inspect
import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

AS_BUILT = "_as_built"
BUILT_WITH = "_built_with"
# The metadata of a dataclass field that counts only where it differs from its default.
OPTION = {"option": True}
# The metadata of a field that is left out, because another field, such as a digest, identifies it.
UNDESCRIBED = {"undescribed": True}
MODULE_INTERNALS = frozenset([*vars(nn.Module()), AS_BUILT, BUILT_WITH])


def class_name(thing: object) -> str:
    """Name a built-in class by its package, so that moving it to another file changes no hash."""
    module = type(thing).__module__
    if module.startswith("vfdtorch."):
        module = ".".join(module.split(".")[:2])
    return f"{module}.{type(thing).__qualname__}"


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("vfdtorch.")


def describe(thing: Any, weights: bool = True) -> Any:
    """The settings of `thing`, as JSON data.

    With `weights` it has digests of its tensors and of the source of users' classes too. Stored
    hashes are made of this, so it must not change. A `Spec` adds what it leaves out.
    """
    return _describe(thing, weights, ())


def _describe(thing: Any, weights: bool, within: tuple[int, ...]) -> Any:
    def inner(x: Any) -> Any:
        return _describe(x, weights, (*within, id(thing)))

    if id(thing) in within:
        return "cycle"
    if isinstance(thing, np.generic):
        return thing.item()
    if thing is None or isinstance(thing, bool | int | float | str):
        return thing
    if isinstance(thing, Tensor | np.ndarray):
        return tensor_digest({"": torch.as_tensor(thing)}) if weights else list(thing.shape)
    if isinstance(thing, list | tuple):
        return [inner(x) for x in thing]
    if isinstance(thing, Mapping):
        return {str(key): inner(x) for key, x in thing.items()}
    if isinstance(thing, PurePath | complex | torch.dtype):
        return str(thing)
    if isinstance(thing, nn.Module):
        parts = {k: x for k, x in vars(thing).items() if k not in MODULE_INTERNALS}
        parts |= {k: x for k, x in thing.named_children() if not is_torch_layer(x)}
        layers = {k: x for k, x in thing.named_children() if is_torch_layer(x)}
        if not class_name(thing).startswith("vfdtorch."):
            parts |= {k: repr(x) for k, x in layers.items()}
    elif dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        fields = (x for x in dataclasses.fields(thing) if x.metadata != UNDESCRIBED)
        values = {field: getattr(thing, field.name) for field in fields}
        parts = {f.name: x for f, x in values.items() if f.metadata != OPTION or x != f.default}
    else:
        return getattr(thing, "__qualname__", class_name(thing))
    # Leaving out None keeps old identities valid when a release adds an option that is off.
    found = {key: inner(x) for key, x in parts.items() if x is not None}
    if weights and isinstance(thing, nn.Module) and thing.state_dict():
        found["weights"] = tensor_digest(thing.state_dict())
    if weights and not class_name(thing).startswith(("vfdtorch.", "torch.")):
        found["source"] = _source_digest(type(thing))
    return {"_target_": class_name(thing), **found}


def is_torch_layer(module: nn.Module) -> bool:
    return all(type(part).__module__.startswith("torch.") for part in module.modules())


def _source_digest(kind: type) -> str:
    try:
        return digest(inspect.getsource(kind))
    except (OSError, TypeError):  # Typed at a prompt.
        return "unknown"


def tensor_digest(tensors: Mapping[str, Tensor]) -> str:
    total = hashlib.sha256()
    for name, x in sorted(tensors.items()):
        total.update(f"{name}{tuple(x.shape)}{x.dtype}".encode())
        flat = x.detach().cpu().resolve_conj().contiguous().view(-1)
        total.update(flat.view(torch.uint8).numpy().tobytes())
    return total.hexdigest()[:16]


def content_digest(*arrays: np.ndarray) -> str:
    """Hash the values at single precision, whatever their dtype and their file's format were."""
    tensors = {}
    for i, x in enumerate(arrays):
        _, exponent = np.frexp(abs(x).max(initial=0))  # So that no scale is out of range.
        scaled = (np.asarray(x, complex) / 2.0 ** int(exponent)).astype(np.complex64) + 0.0
        tensors[f"{i} {exponent}"] = torch.from_numpy(scaled)
    return tensor_digest(tensors)


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def differences(old: Any, new: Any, key: str = "") -> list[tuple[str, Any, Any]]:
    """(dotted key, old value, new value) wherever two descriptions differ."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [(key, old, new)]
    if old.get("_target_") != new.get("_target_"):
        return [(key, old.get("_target_"), new.get("_target_"))]
    return [
        found
        for name in {**old, **new}
        for found in differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    ]
