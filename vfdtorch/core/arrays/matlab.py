"""MATLAB's .mat files before version 7.3.

SciPy reads version 4. Its reader of versions 5 to 7 allocates whatever a struct's fields declare
before anyone can look at their sizes, so those are read here.
"""

import math
import struct
import zlib
from collections.abc import Callable
from functools import cache, partial
from typing import IO, NamedTuple

import numpy as np

from vfdtorch.core.arrays.stored import (
    MAX_VALUES,
    Stored,
    Unreadable,
    Variables,
    check_count,
    dense,
    joined,
)

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", 16: "u1"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _NUMERIC, _OPAQUE = 2, 5, range(6, 16), 17
_OTHERS = {1: "a cell array", 2: "an array of structs", 4: "text"}
_MAX_BYTES = 20 * MAX_VALUES + 4096  # A full complex sparse matrix, with its indices.
_HEAD_BYTES = 4096


class _Elements:
    """Tagged runs of numbers, one after another."""

    def __init__(self, data: bytes | memoryview, order: str) -> None:
        self.data, self.order = memoryview(data), order

    def next(self) -> tuple[int, memoryview]:
        kind, size = struct.unpack_from(f"{self.order}II", self.data)
        start, end = 8, 8 + size + -size % 8
        if kind >> 16:  # Up to four bytes share the tag's space.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        content, self.data = self.data[start : start + size], self.data[end:]
        if len(content) < size:
            raise ValueError("a variable ends early")
        return kind, content

    def numbers(self) -> np.ndarray:
        kind, content = self.next()
        if kind not in _TYPES:
            raise ValueError("an unknown type of number")
        return np.frombuffer(content, self.order + _TYPES[kind])


class _Header(NamedTuple):
    kind: int
    is_complex: bool
    is_logical: bool
    shape: tuple[int, ...]
    name: str


def version_4(file: IO[bytes]) -> Variables:
    import scipy.io

    def load(name: str) -> np.ndarray:
        array = scipy.io.loadmat(file, variable_names=[name])[name]
        return array.toarray() if hasattr(array, "toarray") else array

    found: Variables = {}
    for name, shape, kind in scipy.io.whosmat(file):
        loaded = cache(partial(load, name))
        shape = tuple(map(int, shape))
        is_complex = math.prod(shape) > MAX_VALUES or np.iscomplexobj(loaded())
        found[name] = "text" if kind == "char" else Stored(shape, is_complex, loaded)
    return found


def version_5(file: IO[bytes]) -> Variables:
    order = "<" if file.read(128).endswith(b"IM") else ">"
    end, at = file.seek(0, 2), 128
    found: Variables = {}
    while at < end:
        file.seek(at)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        if kind not in (_MATRIX, _COMPRESSED) or at + 8 + size > end:
            raise ValueError("a variable ends early")
        content = partial(_content, file, at + 8, size, kind == _COMPRESSED, order)
        header = _header(_Elements(content(_HEAD_BYTES), order))
        if header.name:  # The internal data of MATLAB's objects has no name.
            _add(found, header.name, header, content, order)
        at += 8 + size
    return found


def _content(
    file: IO[bytes], start: int, size: int, packed: bool, order: str, first: int | None = None
) -> bytes | memoryview:
    """A variable's bytes, or the first of them."""
    file.seek(start)
    data = file.read(size if packed and not first else min(size, 1 << 17 if first else _MAX_BYTES))
    if packed:
        head = zlib.decompressobj().decompress(data[: 1 << 17], 8 + _HEAD_BYTES)
        if first:
            return head[8:]
        size = struct.unpack_from(f"{order}II", head)[1]
    if size > _MAX_BYTES and not first:
        raise Unreadable(
            f"declares a variable of {size:,} bytes, over the limit of {MAX_VALUES:,} values. "
            "Save a part of it."
        )
    if not packed:
        return data
    inflater = zlib.decompressobj()
    data = inflater.decompress(data, size + 16)
    if not inflater.eof:
        raise ValueError("a compressed variable has the wrong length")
    return memoryview(data)[8:]


def _header(elements: _Elements) -> _Header:
    flags = int(elements.numbers()[0])
    shape = () if flags & 0xFF == _OPAQUE else tuple(map(int, elements.numbers()))
    name = bytes(elements.next()[1]).decode(errors="replace")
    return _Header(flags & 0xFF, bool(flags & 0x800), bool(flags & 0x200), shape, name)


def _add(
    found: Variables,
    name: str,
    header: _Header,
    content: Callable[[], bytes | memoryview],
    order: str,
) -> None:
    def body() -> _Elements:
        elements = _Elements(content(), order)
        _header(elements)
        return elements

    check_count(len(found))
    if header.kind in _NUMERIC or header.kind == _SPARSE:
        found[name] = Stored(header.shape, header.is_complex, lambda: _values(header, body()))
    elif header.kind == _STRUCT and math.prod(header.shape) == 1:
        fields = body()
        width, spelled = int(fields.numbers()[0]), bytes(fields.next()[1])
        for at in range(0, len(spelled), max(width, 1)):
            field = spelled[at : at + width].partition(b"\0")[0].decode(errors="replace")
            if data := fields.next()[1]:
                inner = _header(_Elements(data, order))
                _add(found, f"{name}.{field}", inner, data.toreadonly, order)
    else:
        found[name] = _OTHERS.get(header.kind, "an object")


def _values(header: _Header, elements: _Elements) -> np.ndarray:
    def numbers() -> np.ndarray:
        real = elements.numbers()
        return joined(real, elements.numbers()) if header.is_complex else real

    if header.kind != _SPARSE:
        return numbers().reshape(header.shape, order="F")
    rows, starts = elements.numbers(), elements.numbers()
    # MATLAB tags the bytes of a logical sparse matrix as doubles. They are all ones.
    return dense(header.shape, rows, starts, np.ones(len(rows)) if header.is_logical else numbers())
