"""Parity-check matrices from files: MacKay's alists, and arrays."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from vfdtorch.core.arrays import read_array
from vfdtorch.core.checks import InputError, SettingError
from vfdtorch.core.text import read_text

MAX_SIDE = 1 << 17
MAX_ONES = 1 << 22
_BINARY = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_SPARSE_MEMBERS = {"format.npy", "shape.npy", "data.npy"}  # What scipy.sparse.save_npz writes.
_COMMENT = re.compile(r"#|%|//")
_WORD = re.compile(r"[^\s,;\"']+")
_NUMBER = re.compile(r"[-+]?\d{1,18}(\.\d*)?([eE][-+]?\d{1,2})?")


class _Entry(NamedTuple):
    value: int
    line: int


def read_matrix(path: Path, variable: str | None = None) -> sparse.csr_array:
    """Read the matrix without transposing it. An alist is recognised by its content or suffix."""
    if not path.is_file():
        raise SettingError("file", str(path), "there is no such file.")
    if path.suffix.lower() not in _BINARY:
        text = read_text(path)
        if path.suffix.lower() == ".alist" or _starts_as_alist(text):
            if variable is not None:
                raise SettingError("variable", variable, "an alist has no variables.")
            return _Alist(path, text).matrix()
    table = _saved_sparse(path)
    if table is None:
        table = np.atleast_2d(read_array(path, "file", variable, complex_pairs=False))
    if table.ndim != 2 or max(table.shape) > MAX_SIDE:
        problem = f"must hold a matrix with sides up to {MAX_SIDE}, and has {list(table.shape)}."
        raise SettingError("file", str(path), problem)
    entries = sparse.coo_array(table if sparse.issparse(table) else table + np.float32(0))
    if len(wrong := np.flatnonzero((entries.data != 0) & (entries.data != 1))):
        row, column, value = (x[wrong[0]] for x in (entries.row, entries.col, entries.data))
        problem = f"must hold zeros and ones, but has {value:g} at [{row}, {column}]."
        hint = " Expand a base matrix of shifts first." * bool((entries.data == -1).any())
        raise SettingError("file", str(path), problem + hint)
    return sparse.csr_array(entries)


def _saved_sparse(path: Path) -> Any:
    """The matrix, if SciPy saved a sparse one here."""
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {x.filename: x.file_size for x in archive.infolist()}
    except (OSError, zipfile.BadZipFile):
        return None
    if not sizes.keys() >= _SPARSE_MEMBERS:
        return None
    if sum(sizes.values()) > 32 * MAX_ONES:
        raise SettingError("file", str(path), f"holds more than {MAX_ONES} entries.")
    try:
        table = sparse.load_npz(path)
        if hasattr(table, "check_format"):
            table.check_format()
    except (ValueError, KeyError, OSError, MemoryError, zipfile.BadZipFile) as error:
        raise SettingError("file", str(path), f"is a damaged sparse matrix ({error}).") from None
    return table


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and words, without comments, empty lines and any title."""
    started = False
    for place, line in enumerate(text.split("\n"), 1):
        words = _WORD.findall(_COMMENT.split(line, maxsplit=1)[0])
        started = started or (bool(words) and all(map(_NUMBER.fullmatch, words)))
        if words and started:
            yield place, words


def _starts_as_alist(text: str) -> bool:
    """Whether the first line has the two sizes of an alist, and not a whole row of a matrix."""
    _, words = next(_lines(text), (0, []))
    return len(words) == 2 and max(map(float, words)) > 1


class _Alist:
    """Parses an alist: sizes, largest weights, all weights, each column's rows, each row's columns.

    The weights say where a list ends, so that lines may be wrapped, and padded with zeros or not.
    """

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.line = path, 1
        self.entries = (self._entry(x, line) for line, words in _lines(text) for x in words)

    def _fail(self, line: int, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {line}: {problem}")

    def _entry(self, word: str, line: int) -> _Entry:
        self.line = line
        if not _NUMBER.fullmatch(word) or not float(word).is_integer() or float(word) < 0:
            self._fail(line, f"an alist holds whole numbers from 0, and not {word[:30]!r}")
        return _Entry(int(float(word)), line)

    def _take(self, count: int, what: str, low: int, high: int) -> list[int]:
        taken = list(islice(self.entries, count))
        for value, line in taken:
            if not low <= value <= high:
                self._fail(line, f"{what} must be from {low} to {high}, and one is {value}")
        if len(taken) < count:
            self._fail(self.line, f"the file ends before it has given {what}")
        return [x.value for x in taken]

    def matrix(self) -> sparse.csr_array:
        columns, rows = self._take(2, "an alist's two sizes", 1, MAX_SIDE)
        self._take(2, "the largest weights", 0, MAX_SIDE)
        by_column = self._take(columns, f"the weights of {columns} columns", 0, rows)
        by_row = self._take(rows, f"the weights of {rows} rows", 0, columns)
        if (ones := sum(by_column)) != sum(by_row):
            sums = f"add up to {ones}, and those of the {rows} rows to {sum(by_row)}"
            self._fail(self.line, f"the weights of the {columns} columns {sums}")
        if not 0 < ones <= MAX_ONES:
            self._fail(self.line, f"the weights must add up to 1 to {MAX_ONES}, and not {ones}")
        listed = self._places(by_column, by_row)
        first = self._ones(listed[:ones], by_column, "column", "row", rows)
        if len(listed) == ones:  # Some tools leave out the rows' lists, which say nothing new.
            counts = Counter(row for _, row in first)
            if [counts[i + 1] for i in range(rows)] != by_row:
                self._fail(self.line, "the columns' lists do not give the rows their weights")
        else:
            second = self._ones(listed[ones:], by_row, "row", "column", columns)
            for (row, column), line in second.items():
                if (column, row) not in first:
                    problem = f"row {row} lists column {column}, which does not list that row"
                    self._fail(line, problem)
        places = np.array(list(first)).T[::-1] - 1
        return sparse.csr_array((np.ones(ones, np.uint8), tuple(places)), shape=(rows, columns))

    def _places(self, by_column: list[int], by_row: list[int]) -> list[_Entry]:
        """The entries of all lists, counted from 1 and without padding."""
        ones, listed, zeros = sum(by_column), [], 0
        for entry in self.entries:
            zeros += not entry.value
            if entry.value or zeros <= by_column[0] + by_row[0]:
                listed.append(entry)
            if len(listed) > 2 * ones + 2 * MAX_SIDE:
                break
        if zeros == by_column[0] + by_row[0] > 0 and len(listed) == 2 * ones:  # It counts from 0.
            return [_Entry(x.value + 1, x.line) for x in listed]
        listed = [x for x in listed if x.value]
        if len(listed) in (ones, 2 * ones):
            return listed
        lines, weights = Counter(x.line for x in listed), [x for x in by_column + by_row if x]
        if len(lines) <= len(weights):  # Each list has a line of its own.
            for (line, count), weight in zip(lines.items(), weights, strict=False):
                if count != weight:
                    self._fail(line, f"this list has {count} entries, but its weight is {weight}")
        if len(listed) < 2 * ones:
            self._fail(self.line, f"the file ends after {len(listed)} of {2 * ones} entries")
        self._fail(listed[2 * ones].line, "the file goes on after the last row's list")

    def _ones(
        self, listed: list[_Entry], weights: list[int], kind: str, other: str, most: int
    ) -> dict[tuple[int, int], int]:
        """Map each pair (list, entry) to the number of the line on which it stands."""
        found: dict[tuple[int, int], int] = {}
        owners = (i for i, weight in enumerate(weights, 1) for _ in range(weight))
        for owner, (value, line) in zip(owners, listed, strict=True):
            if value > most:
                self._fail(line, f"{kind} {owner} lists {other} {value}, but there are {most}")
            if (owner, value) in found:
                self._fail(line, f"{kind} {owner} lists {other} {value} twice")
            found[owner, value] = line
        return found
