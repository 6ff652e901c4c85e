"""MATLAB's version 7.3, and other HDF5 files. Nothing outside the file is opened."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from vfdtorch.core.arrays.stored import (
    Stored,
    Unreadable,
    Variables,
    check_count,
    check_size,
    dense,
    joined,
)

_NUMERIC = ("", "double", "single", "logical")
_OTHERS = {"char": "text", "cell": "a cell array"}
# Deflate, shuffle, Fletcher, SZIP, N-bit, scale and LZF. Others would make HDF5 load a plug-in.
_FILTERS = {1, 2, 3, 4, 5, 6, 32000}


def datasets(path: Path, files: ExitStack, from_matlab: bool) -> Variables:
    try:
        import h5py
    except ImportError:
        raise Unreadable(
            "is an HDF5 or MATLAB 7.3 file, which needs h5py: pip install 'vfdtorch[files]'. "
            "Or save it with -v7."
        ) from None

    def inside(group: Any, name: str) -> Any:
        return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None

    found: Variables = {}
    root = files.enter_context(h5py.File(path, "r", locking=False))
    groups, seen = [("", root)], {root.id}
    for prefix, group in groups:
        for name in group:
            check_count(len(found) + len(groups))
            if name.startswith("#"):  # What MATLAB's cells and objects refer to.
                continue
            item, dotted = inside(group, name), prefix + name
            if item is None:
                found[dotted] = "a link, which is not followed"
            elif isinstance(item, h5py.Dataset):
                found[dotted] = _dataset(item, from_matlab)
            elif "MATLAB_sparse" in item.attrs:
                parts = {x: inside(item, x) for x in ("jc", "ir", "data") if x in item}
                found[dotted] = _sparse(int(item.attrs["MATLAB_sparse"]), parts)
            elif isinstance(item, h5py.Group) and item.id not in seen:
                seen.add(item.id)
                groups.append((f"{dotted}.", item))
    return found


def _dataset(item: Any, transposed: bool) -> Stored | str:
    kind = item.attrs.get("MATLAB_class", "")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    if kind not in _NUMERIC and not kind.startswith(("int", "uint")):
        return _OTHERS.get(kind, "an object")
    if item.is_virtual or item.external:
        return "stored in another file, which is not opened"
    if item.attrs.get("MATLAB_empty", 0) or item.shape is None:
        return "empty"
    made = item.id.get_create_plist()
    if {made.get_filter(i)[0] for i in range(made.get_nfilters())} - _FILTERS:
        return "compressed by a plug-in"
    dtype = item.dtype
    compound = set(dtype.names or ()) == {"real", "imag"}
    types = (dtype["real"], dtype["imag"]) if compound else (dtype,)
    if any(x.kind not in "biufc" for x in types) or dtype.itemsize > 32:
        return "text or records"

    def load() -> np.ndarray:
        check_size(item.chunks or ())
        array = np.asarray(item[()])
        array = joined(array["real"], array["imag"]) if compound else array
        return array.T if transposed else array

    return Stored(item.shape[:: -1 if transposed else 1], compound or dtype.kind == "c", load)


def _sparse(rows: int, items: dict[str, Any]) -> Stored | str:
    parts: dict[str, Stored] = {}
    for name, item in items.items():
        part = "a link, which is not followed" if item is None else _dataset(item, False)
        if isinstance(part, str):
            return part
        parts[name] = part
    shape = (rows, parts["jc"].size - 1)

    def part_of(name: str) -> np.ndarray:  # A matrix of zeros has no rows and no data.
        return parts[name].read().ravel() if name in parts and parts[name].size else np.zeros(0)

    is_complex = "data" in parts and parts["data"].is_complex
    return Stored(
        shape, is_complex, lambda: dense(shape, part_of("ir"), part_of("jc"), part_of("data"))
    )
