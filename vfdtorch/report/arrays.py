"""Named arrays and tables as files that NumPy, MATLAB and Octave open."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # It loads each subpackage on first use.

from vfdtorch.core.checks import SettingError
from vfdtorch.core.files import writing

_LONGEST_NAME = 63  # MATLAB's.


def check_suffix(key: str, path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise SettingError(key, str(path), "must end in .npz or .mat.")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """The whole file or none, in the format that its suffix names."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    with writing(path):
        try:
            with temporary.open("wb") as file:
                if path.suffix.lower() == ".mat":
                    scipy.io.savemat(file, arrays, oned_as="column")
                else:
                    np.savez(file, **arrays)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()


def write_mat(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> None:
    """A variable for each column: numbers with NaN for an empty cell, or a cell array of text."""
    arrays: dict[str, np.ndarray] = {}
    for column in columns:
        cells = [row.get(column) for row in rows]
        name = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", column, flags=re.ASCII))
        name = stem = name[: _LONGEST_NAME - 4]
        if name in arrays:
            name = f"{stem}_{len(arrays)}"
        if all(x is None or isinstance(x, Real) for x in cells):
            arrays[name] = np.array(cells, float)
        else:
            arrays[name] = np.array(["" if x is None else str(x) for x in cells], object)
    write_arrays(path, arrays)
