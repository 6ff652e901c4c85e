"""Apply a function to every tensor in nested named tuples."""

from collections.abc import Callable
from typing import Any, TypeVar

from torch import Tensor

T = TypeVar("T")


def map_tensors(change: Callable[..., Tensor], tree: T, *alike: Any) -> T:
    """`change` gets a tensor of `tree` and its counterpart in each of `alike`. The rest is kept."""
    if isinstance(tree, Tensor):
        return change(tree, *alike)  # type: ignore[return-value]
    if not (isinstance(tree, tuple) and hasattr(tree, "_make")):
        return tree
    made = tree._make(map_tensors(change, *items) for items in zip(tree, *alike, strict=True))
    for name, x in getattr(tree, "__dict__", {}).items():  # What a tuple holds beside its items.
        setattr(made, name, map_tensors(change, x, *(getattr(other, name) for other in alike)))
    return made
