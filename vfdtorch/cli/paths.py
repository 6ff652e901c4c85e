"""Where paths lead, also in a job that Hydra has moved to a folder of its own."""

import os
import warnings
from pathlib import Path
from typing import Any

from vfdtorch.cli.keys import INPUT_PATHS


def expanded(path: Any) -> str:
    return os.path.expanduser(str(path))


def anchored(values: Any, start: str, key: str = "") -> Any:
    """`values` with the paths of inputs that lie under `start` made absolute."""
    if isinstance(values, dict):
        return {name: anchored(x, start, f"{key}.{name}") for name, x in values.items()}
    if isinstance(values, list):
        return [anchored(x, start, key) for x in values]
    written = key == ".output"  # The command's own, unlike an amplifier's.
    if isinstance(values, str) and key.rpartition(".")[2] in INPUT_PATHS and not written:
        path = os.path.join(start, os.path.expanduser(values))
        return path if os.path.exists(path) else values
    return values


def output_folder(given: Any, start: str, run_dir: str) -> Any:
    """A single run's `output_dir`, in a form that also holds where the command was typed."""
    if not isinstance(given, str):
        return given
    folder, hydras = Path(given).expanduser().resolve(), Path(run_dir).resolve()
    if not os.path.samefile(start, "."):
        return str(folder)
    if hydras != Path(start).resolve() and not folder.is_relative_to(hydras):
        message = "hydra.run.dir: no effect on the results, since they go to output_dir"
        warnings.warn(message, stacklevel=1)
    return given
