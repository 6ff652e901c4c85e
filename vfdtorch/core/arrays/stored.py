"""What every format gives: arrays whose shapes are known before they are loaded."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

MAX_VALUES = 1 << 26
MAX_VARIABLES = 10_000


class Unreadable(Exception):
    """Why a file is refused, as the rest of a sentence that starts with its name."""


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], np.ndarray]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real_vector(self) -> bool:
        return not self.is_complex and self.size == max(self.shape, default=1)

    def read(self) -> np.ndarray:
        check_size(self.shape)
        if not self.size:
            raise Unreadable(f"holds an empty array, of the shape {list(self.shape)}.")
        with np.errstate(all="ignore"):  # What is not finite gets a message of its own.
            return np.asarray(self.load(), complex if self.is_complex else float)


# Text in place of an array says why that variable cannot be read, as in "a cell array".
Variables = dict[str, Stored | str]


def held(array: np.ndarray) -> Stored:
    return Stored(array.shape, np.iscomplexobj(array), lambda: array)


def check_size(shape: tuple[int, ...]) -> None:
    if min(shape, default=0) < 0:
        raise ValueError("a negative size")
    if math.prod(shape) > MAX_VALUES:
        raise Unreadable(
            f"declares an array of the shape {list(shape)}, over the limit of "
            f"{MAX_VALUES:,} values. Save a part of it."
        )


def check_count(variables: int) -> None:
    if variables > MAX_VARIABLES:
        raise Unreadable(f"holds over {MAX_VARIABLES:,} variables. Save the array on its own.")


def joined(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """real + 1j * imag, without arithmetic that would turn an infinity into NaN."""
    array = real.astype(complex)
    array.imag = imag.reshape(real.shape)
    return array


def dense(
    shape: tuple[int, ...], rows: np.ndarray, starts: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """A sparse matrix that is stored by columns, each of which begins at one of `starts`."""
    counts: np.ndarray = np.diff(starts.astype(np.int64))
    total = int(starts[-1])
    if len(counts) != shape[1] or starts[0] or (counts < 0).any() or total > len(rows):
        raise ValueError("a sparse matrix whose indices do not fit")
    if (rows[:total] < 0).any():
        raise ValueError("a negative index")
    array = np.zeros(shape, np.result_type(values, float))
    columns = np.repeat(np.arange(shape[1]), counts)
    np.add.at(array, (rows[:total].astype(np.int64), columns), values[:total])
    return array
