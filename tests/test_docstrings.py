"""The reference is built from these docstrings, and pytest runs their examples."""

import inspect
from enum import Enum
from importlib import import_module

import pytest

PACKAGES = ("channel", "coding", "destination", "learning", "modem", "network", "receiver", "relay")
MODULES = [import_module(x) for x in ("vfdtorch", *(f"vfdtorch.{x}" for x in PACKAGES))]
PUBLIC = {getattr(module, name) for module in MODULES for name in module.__all__}
BUILT_BY_THE_LINK = ("Observation", "Reception")


@pytest.mark.parametrize("kind", sorted(filter(inspect.isclass, PUBLIC), key=lambda x: x.__name__))
def test_a_public_class_has_its_arguments_and_an_example(kind):
    assert "Examples:" in kind.__doc__ and ">>>" in kind.__doc__
    if not issubclass(kind, tuple | Enum) and kind.__name__ not in BUILT_BY_THE_LINK:
        known = "".join(base.__doc__ or "" for base in kind.__mro__)
        names = set(inspect.signature(kind).parameters) - {"args", "kwargs"}
        assert not [name for name in names if f"{name}:" not in known]
