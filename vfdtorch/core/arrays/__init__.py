"""The one reader of users' arrays. It runs no code from a file, and does not import torch."""

import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from vfdtorch.core.arrays import delimited, hdf5, matlab, numpy_files, sigmf
from vfdtorch.core.arrays.choice import Request, chosen
from vfdtorch.core.arrays.stored import MAX_VALUES, Unreadable, Variables, joined
from vfdtorch.core.checks import InputError, SettingError

__all__ = ["MAX_VALUES", "read_array"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_PICKLED = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def read_array(
    path: str | os.PathLike[str] | None,
    key: str,
    variable: str | None = None,
    *,
    complex_pairs: bool = True,
) -> np.ndarray:
    """The finite numbers of a .npy, .npz, .mat, text or SigMF file, as float64 or complex128.

    Args:
        path: The file.
        key: The setting that named it, for messages and to tell an input from an output.
        variable: The array's name, where the file holds several. A struct's field is dotted.
        complex_pairs: Whether real pairs are I and Q, and a single row or column is a vector.
    """
    if not isinstance(path, str | os.PathLike) or not str(path).strip():
        raise SettingError(key, path, "must name a file.")
    request = Request(key, None if variable is None else str(variable), complex_pairs)
    try:
        with ExitStack() as files:
            variables = _variables(Path(os.path.expanduser(path)), request, files)
            name, found = chosen(variables, request, Path(path).name)
            array = found.read()
        _check_finite(array, name)
        return np.ascontiguousarray(_paired(array) if complex_pairs else array)
    except Unreadable as error:
        cause = str(error)
    except InputError:
        raise
    except MemoryError:
        cause = "does not fit into the free memory."
    except Exception as error:  # Each library has its own errors for a damaged file.
        if isinstance(error, Warning):
            raise
        if isinstance(error, OSError) and error.filename:
            cause = f"cannot be read: {error.strerror}."
        else:
            cause = f"is damaged or cut short ({str(error)[:120] or type(error).__name__})."
    raise SettingError(key, str(path), " ".join(cause.split())) from None


def _variables(path: Path, request: Request, files: ExitStack) -> Variables:
    """List the file's arrays. Its first bytes identify the format, or else its suffix does."""
    suffix = path.suffix.lower()
    if path.exists() and not path.is_file():
        raise Unreadable(f"must name a file, and is a {'folder' if path.is_dir() else 'stream'}.")
    file = files.enter_context(path.open("rb"))
    head = file.read(520)
    file.seek(0)
    if not head:
        raise Unreadable("is empty.")
    if suffix in (".sigmf-meta", ".sigmf-data"):
        return sigmf.pair(path, files)
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.npy(file)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return numpy_files.npz(file, files)
    if _HDF5 in (head[:8], head[512:]):
        return hdf5.datasets(path, files, from_matlab=head.startswith(b"MATLAB"))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return matlab.version_5(file)
    if head.startswith(_PACKED):
        raise Unreadable("is compressed. Unpack it first.")
    if suffix == ".sigmf":
        return sigmf.archive(file, files)
    if head.startswith(_PICKLED):
        raise Unreadable("is a pickle, which could run code. Save the array with numpy.save.")
    if head.startswith(b"# Created by Octave"):
        raise Unreadable("is in Octave's own text format. Write it with save -v7.")
    if suffix in (".npy", ".npz") or (suffix == ".mat" and b"MATLAB".startswith(head[:6])):
        raise Unreadable(f"is damaged or cut short, or is no {suffix} file.")
    if suffix == ".mat" and 0 in head[:4]:
        return matlab.version_4(file)
    return delimited.table(path, request)


def _check_finite(array: np.ndarray, name: str) -> None:
    if (bad := ~np.isfinite(array)).any():
        place = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
        what = "NaN" if np.isnan(array[tuple(place)]) else "an infinite value"
        raise Unreadable(
            f"has {what} at {name}{place}, counted from 0. "
            f"Values that are not finite: {bad.sum()} of {bad.size}."
        )


def _paired(array: np.ndarray) -> np.ndarray:
    if not np.iscomplexobj(array):
        if array.shape == (2, 2):
            raise Unreadable("is real and 2 by 2, so I and Q may be its rows or its columns.")
        if array.ndim in (2, 3) and array.shape[-1] == 2:
            array = joined(array[..., 0], array[..., 1])
        elif array.ndim == 2 and len(array) == 2:
            array = joined(array[0], array[1])
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array
