"""A PyTorch simulator for virtual full-duplex relaying, with receivers that can be trained.

Build a `Link` from its parts or with `build_link`, measure its error rates with `simulate`, and
read the results with `table`, `plot` and `compare`.

Tensor shapes throughout the reference use these names: a frame has k information bits, n coded bits
and m symbols (512, 1024 and 512 by default), and a run is one transmission of `frames` frames. An
LLR is ln P(bit = 0) / P(bit = 1). The noise has unit variance, so every channel gain includes the
transmit power.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vfdtorch._released import moved as _moved

if TYPE_CHECKING:
    from vfdtorch.cli.words import build_link
    from vfdtorch.coding.bcjr import bcjr
    from vfdtorch.coding.convolutional import ConvolutionalCode
    from vfdtorch.core.backend import use_backend
    from vfdtorch.core.checkpoints import load_weights, save_weights
    from vfdtorch.core.counts import tally
    from vfdtorch.exporting import export
    from vfdtorch.modem import demap, qam
    from vfdtorch.montecarlo.engine import simulate
    from vfdtorch.montecarlo.store import load_results
    from vfdtorch.montecarlo.sweep import Sweep
    from vfdtorch.network import Link
    from vfdtorch.report.comparison import compare
    from vfdtorch.report.outage import outage_curves
    from vfdtorch.report.plots import plot
    from vfdtorch.report.rows import rows_of
    from vfdtorch.report.tables import table

__version__ = "0.3.0"
__all__ = [
    "ConvolutionalCode",
    "Link",
    "Sweep",
    "bcjr",
    "build_link",
    "compare",
    "demap",
    "export",
    "load_results",
    "load_weights",
    "outage_curves",
    "plot",
    "qam",
    "rows_of",
    "save_weights",
    "simulate",
    "table",
    "tally",
    "use_backend",
]

# Loaded on first use, so that the command line's help does not wait for torch.
_HOMES = {
    "ConvolutionalCode": "coding.convolutional",
    "Link": "network",
    "Sweep": "montecarlo.sweep",
    "bcjr": "coding.bcjr",
    "build_link": "cli.words",
    "compare": "report.comparison",
    "demap": "modem",
    "export": "exporting",
    "load_results": "montecarlo.store",
    "load_weights": "core.checkpoints",
    "outage_curves": "report.outage",
    "plot": "report.plots",
    "qam": "modem",
    "rows_of": "report.rows",
    "save_weights": "core.checkpoints",
    "simulate": "montecarlo.engine",
    "table": "report.tables",
    "tally": "core.counts",
    "use_backend": "core.backend",
}


_moved.install()


def __getattr__(name: str) -> Any:
    if name in _moved.MOVED:
        return import_module(f"vfdtorch.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'vfdtorch' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"vfdtorch.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
