"""The modules of release 0.1.0 that have moved. Importing an old path still works."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_INTO_CORE = ("checkpoints", "checks", "files", "layers", "machine", "text")
# An old module, and those that now hold its names.
MOVED = {
    **{name: (f"core.{name}",) for name in _INTO_CORE},
    "backend": ("core.backend", "kernels.elementwise"),
    "cli.progress": ("montecarlo.progress",),
    "describe": ("core.identity.describe",),
    "draws": ("network.draws", "channel.streams"),
    "tensors": ("core.tensors", "kernels.masks"),
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "vfdtorch" and rest in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]]:
            names = vars(import_module(f"vfdtorch.{home}"))
            vars(module).update({key: x for key, x in names.items() if not key.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Forwarder())
