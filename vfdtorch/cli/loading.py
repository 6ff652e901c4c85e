"""Import what a command needs, without the garbage collector walking through it."""

import gc
import sys
from importlib import import_module
from types import ModuleType


def load_command(command: str, figures: bool) -> ModuleType:
    """The command's module, with the drawing libraries if it will draw.

    The imports make some hundred thousand objects that live as long as the process. They are
    frozen, so that no later collection visits them, nor those at exit. What the command and a
    user's modules make afterwards is collected and finalised as usual.
    """
    name = f"vfdtorch.cli.{command}"
    if name not in sys.modules:
        collecting = gc.isenabled()
        gc.disable()
        try:
            import_module(name)
            if figures:
                import_module("vfdtorch.report.folder")
                import_module("matplotlib.backends.backend_pdf")
            gc.freeze()
        finally:
            if collecting:
                gc.enable()
    return import_module(name)
