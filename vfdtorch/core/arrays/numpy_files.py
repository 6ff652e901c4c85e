"""NumPy's .npy and .npz, and SciPy's sparse matrices in the latter."""

import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from vfdtorch.core.arrays.stored import (
    MAX_VALUES,
    Stored,
    Unreadable,
    Variables,
    check_count,
    check_size,
    dense,
)

_MAX_HEADER = 10_000


def npy(file: IO[bytes]) -> Variables:
    return _entry("", lambda: file)


def npz(file: IO[bytes], files: ExitStack) -> Variables:
    archive = files.enter_context(zipfile.ZipFile(file))
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise Unreadable("is a workbook or an archive without arrays. Save it as CSV or .npz.")
    check_count(len(members))
    found: Variables = {}
    for member in members:
        found |= _entry(member.removesuffix(".npy"), partial(archive.open, member))
    arrays = {name: x for name, x in found.items() if isinstance(x, Stored)}
    if "format" in found and {"shape", "data"} <= set(arrays):
        with archive.open("format.npy") as stored_format:
            return {"": _sparse(arrays, stored_format.read(_MAX_HEADER)[-12:].replace(b"\0", b""))}
    return found


def _entry(name: str, opened: Callable[[], IO[bytes]]) -> Variables:
    file = opened()
    old = npy_format.read_magic(file) == (1, 0)
    if not old:
        if int.from_bytes(file.read(4), "little") > _MAX_HEADER:
            raise ValueError("a header that is too long")
        file.seek(8)
    header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        return {name: "pickled objects, which could run code"}

    def load(field: str | None = None) -> np.ndarray:
        if dtype.itemsize * np.prod(shape, dtype=float) > 32 * MAX_VALUES:
            raise Unreadable("declares records of over 2 GB. Save the array on its own.")
        file.seek(0)
        array = npy_format.read_array(file, allow_pickle=False)
        return array if field is None else array[field]

    def stored(kind: np.dtype, field: str | None) -> Stored | str:
        if kind.base.kind not in "biufc":
            return "text" if kind.base.kind in "SU" else f"values of the type {kind.base.name}"
        return Stored(shape + kind.shape, kind.base.kind == "c", partial(load, field))

    if dtype.names:
        return {f"{name}.{x}".lstrip("."): stored(dtype[x], x) for x in dtype.names}
    return {name: stored(dtype, None)}


def _sparse(parts: dict[str, Stored], layout: bytes) -> Stored:
    if parts["shape"].shape != (2,) or not layout.endswith((b"csr", b"csc", b"coo")):
        raise Unreadable("holds a sparse array of another kind than a CSR, CSC or COO matrix.")
    shape = tuple(int(n) for n in parts["shape"].read())
    check_size(shape)

    def part(name: str) -> np.ndarray:
        return parts[name].read() if parts[name].size else np.zeros(0)

    def load() -> np.ndarray:
        values = part("data")
        if layout.endswith(b"csc"):
            return dense(shape, part("indices"), part("indptr"), values)
        if layout.endswith(b"csr"):
            return dense(shape[::-1], part("indices"), part("indptr"), values).T
        rows, columns = part("coords") if "coords" in parts else (part("row"), part("col"))
        order = np.argsort(columns)
        starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
        return dense(shape, rows[order], starts, values[order])

    return Stored(shape, parts["data"].is_complex, load)
