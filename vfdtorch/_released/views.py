"""The flat fields of `Observation` and `Reception`, which are views of their `heard`."""

from typing import Any

from torch import Tensor

from vfdtorch.receiver.heard import Combined, Heard


class View:
    """A dataclass field that reads `heard.combined()`, unless a program has given it a value."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, holder: Any, kind: Any = None) -> Tensor:
        return None if holder is None else getattr(_combined(holder), self.name)  # type: ignore[return-value]

    def __set__(self, holder: Any, value: Tensor | None) -> None:
        if value is not None:
            vars(holder)["_given"] = vars(holder).get("_given", {}) | {self.name: value}
            vars(holder).pop("_combined", None)


def _combined(holder: Any) -> Combined:
    held = vars(holder)
    if "_combined" not in held:
        views = {} if holder.heard is None else holder.heard.combined()._asdict()
        held["_combined"] = Combined(**views | held.get("_given", {}))
    return held["_combined"]


def heard_by(holder: Any) -> Heard:
    """`holder.heard`. With one antenna, values that were given to the flat fields replace it."""
    if "_given" not in vars(holder) or (holder.heard is not None and holder.heard.antennas > 1):
        return holder.heard
    return _combined(holder).as_heard()


def fields_of(holder: Any) -> dict[str, Any]:
    """The arguments that build `holder` again. A view that nobody has set stays one."""
    given = vars(holder).get("_given", {})
    views = {k: x for kind in type(holder).__mro__ for k, x in vars(kind).items()}
    return {
        name: given.get(views[name].name)
        if isinstance(views.get(name), View)
        else vars(holder)[name]
        for name in holder.__dataclass_fields__
    }
