"""CSV and other text: columns of I and Q or of complex numbers, and matrices of them."""

import cmath
import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from vfdtorch.core.arrays import cells, names
from vfdtorch.core.arrays.choice import Request, with_pairs
from vfdtorch.core.arrays.stored import MAX_VALUES, Stored, Unreadable, Variables, held
from vfdtorch.core.checks import InputError
from vfdtorch.core.text import read_text

Row = tuple[int, list[str]]  # With its line's number.
_COMMENT = re.compile(r"""\s*"?(#(?![A-Z/0]+[!?]|N/A|#+\s*[,;\t])|%|//|!|```|sep=.$)""")
_RULE = re.compile(r"[-=+:|\s]*(---|===)[-=+:|\s]*")
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|mean|average)\W*")
_MISSING = re.compile(r"(?i)#[A-Z/0]+[!?]|#?n/?a|null|none")
_SAMPLED = 60


def table(path: Path, request: Request) -> Variables:
    lines, comments = _lines(path)
    middle = [line for _, line in lines[len(lines) // 2 :][:_SAMPLED]]
    delimiter = cells.delimiter_of(middle)
    split = [(at, cells.split(line, delimiter)) for at, line in lines]
    rows = [row for row in split if row[1]]
    if len(rows) == 2 and names.pairs(row[0] for _, row in rows) and len(rows[0][1]) > 2:
        mark = cells.uses_decimal_comma(((at, x) for at, row in rows for x in row[1:]), delimiter)
        return {
            row[0]: held(np.array([_number(at, row, i, mark) for i in range(1, len(row))]))
            for at, row in rows
        }
    numeric = _numeric_columns(rows)
    above, rows = _body(rows, numeric, path)
    width = Counter(len(row) for _, row in rows).most_common(1)[0][0]
    header = _header(above, [x for x in comments if x[0] < rows[0][0]], delimiter, width, numeric)
    if gaps := [at for at, row in split if not row and rows[0][0] < at < rows[-1][0]]:
        _warn(f"{path}: line {gaps[0]} has only empty cells. Such lines are left out.")
    _check_rows(rows, header, numeric)
    if header:  # A column of I or Q must be read, whatever it holds.
        paired = {name for _, *both in names.pairs(header) for name in both}
        numeric = sorted({*numeric, *(i for i, name in enumerate(header) if name in paired)})
    filled = ((at, row[i]) for at, row in rows for i in numeric if i < len(row))
    mark = cells.uses_decimal_comma(filled, delimiter)
    if delimiter == ";" and not mark:  # A time such as 1.5e-9 says nothing of 1.234 beside it.
        for i in numeric:
            dotted = ((at, row[i]) for at, row in rows if i < len(row) and "," not in row[i])
            cells.uses_decimal_comma(dotted, delimiter)
    columns = {i: np.array([_number(at, row, i, mark) for at, row in rows]) for i in numeric}
    if header:
        return _named(header, columns, request)
    if request.complex_pairs and delimiter == ",":
        _check_commas(rows)
    return {"": held(_matrix(list(columns.values()), request, path))}


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def _lines(path: Path) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The numbered lines that are neither blank nor comments, and the comments."""
    try:
        text = cells.plain(read_text(path, "cp1252"))
    except InputError as error:
        cause = str(error).removeprefix(f"{path} ").rstrip(".")
        raise Unreadable(
            f"{cause}. Arrays are read from .npy, .npz, .mat, CSV and SigMF."
        ) from None
    if text.count("\n") + max(map(text.count, ",;\t|")) > MAX_VALUES or (
        len(text) > 2 * MAX_VALUES and text.count(" ") > MAX_VALUES
    ):
        raise Unreadable(f"is over the limit of {MAX_VALUES:,} values. Save a part of it.")
    lines, comments = [], []
    for at, line in enumerate(text.split("\n"), 1):
        if comment := _COMMENT.match(line):
            if re.match(r"\s*#[,;\t]", line):  # The heading of an index.
                lines.append((at, line))
            else:
                comments.append((at, line[comment.end() :].strip()))
        elif line.strip() and not _RULE.fullmatch(line):
            lines.append((at, re.sub(r"\s+(#|%|//) .*", "", line)))
    return lines, comments


def _numeric_columns(rows: list[Row]) -> list[int]:
    """The columns with a number in a row of the usual length, in the second half of the file."""
    sample = [row for _, row in rows[len(rows) // 2 :][:_SAMPLED] if any(map(cells.is_number, row))]
    if not sample:
        raise Unreadable("holds no rows of numbers.")
    width = Counter(map(len, sample)).most_common(1)[0][0]
    usual = [row for row in sample if len(row) == width]
    return [i for i in range(width) if any(cells.is_number(row[i]) for row in usual)]


def _body(rows: list[Row], numeric: list[int], path: Path) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers, and those of the numbers."""

    def numbers(row: list[str]) -> int:
        return sum(i < len(row) and cells.is_number(row[i]) for i in numeric)

    start = next((i for i, (_, row) in enumerate(rows) if numbers(row) == len(numeric)), len(rows))
    while start and (numbers(row := rows[start - 1][1]) or all(map(_MISSING.fullmatch, row))):
        # A damaged row is no title, but pandas heads its columns with their numbers.
        if row[0] == "" and row[1:] == [str(i) for i in range(len(row) - 1)]:
            break
        start -= 1
    end = len(rows)
    while len(numeric) > 1 and len(last := rows[end - 1][1]) == 1 and last[0][0].isalpha():
        if cells.is_number(last[0]):
            break
        end -= 1
    at, first = rows[start]
    counted = first == [str(i) for i in range(len(first))] and start + 1 < end
    if counted and not start and all(re.search(r"[.j]", x) for x in rows[1][1]):
        _warn(f"{path}: line {at} counts the columns, so it is read as their header.")
        return [], rows[1:end]
    return rows[:start], rows[start:end]


def _header(
    above: list[Row],
    comments: list[tuple[int, str]],
    delimiter: str,
    width: int,
    numeric: list[int],
) -> list[str]:
    """The nearest row or comment that names I and Q, or else the last row, if it fits."""
    spoken = [(at, cells.split(x, d)) for at, x in comments[-20:] for d in (" ", ",", delimiter)]
    spoken = [(at, row) for at, row in spoken if len(row) == width]
    resplit = [(at, re.split(r"\s*[,;\s]\s*", row[0])) for at, row in above if len(row) == 1]
    spoken += [(at, row) for at, row in resplit if len(row) == width]
    for at, row in sorted(above + spoken, key=lambda x: x[0])[::-1]:
        if paired := names.pairs(row):
            if len(row) == width - 1 and row[0]:  # R gives its row names no heading.
                row = ["", *row]
            if len(row) < width or row.index(paired[0][1]) >= width:
                raise Unreadable(f"has {len(row)} names in line {at}, and rows of {width} cells.")
            return row
    polar = [row for _, row in spoken if any(map(names.is_polar, row))]
    fitting = [row for _, row in above[-1:] if len(row) > numeric[-1]] + polar
    return fitting[0] if fitting else []


def _check_rows(rows: list[Row], header: list[str], numeric: list[int]) -> None:
    usual = Counter(len(row) for _, row in rows).most_common(1)[0][0]
    for at, row in rows:
        extra = len(row) > max(usual, len(header))
        if extra and any(map(cells.is_number, row[max(usual, len(header)) :])):
            raise Unreadable(f"has {len(row)} cells in line {at}, and {usual} in most others.")
        if numeric[0] and _SUMMARY.fullmatch(row[0]):
            raise Unreadable(f"has a row {row[0]!r} in line {at}, which is no sample. Remove it.")


def _number(line: int, row: list[str], column: int, decimal_comma: bool) -> float | complex:
    cell = row[column] if column < len(row) else ""
    try:
        value = cells.number(cell, decimal_comma)
        if cmath.isfinite(value):
            return value
        what = "NaN" if cmath.isnan(value) else "an infinite value"
    except ValueError:
        what = f"{cell[:40]!r}, which is no number," if cell else "no value"
    raise Unreadable(f"has {what} in line {line}, column {column + 1}.")


def _check_commas(rows: list[Row]) -> None:
    """Refuses numbers that were cut in two at their decimal commas."""
    split = all(len(row) % 2 == 0 and all(x.isdigit() for x in row[1::2]) for _, row in rows)
    if split and (len(rows) >= 16 or any(re.match(r"0\d", row[1]) for _, row in rows)):
        raise Unreadable(
            f"has {','.join(rows[0][1][:2])!r} in line {rows[0][0]}, which may be two numbers or "
            "one with a decimal comma. Add the header I,Q, or use decimal points."
        )


def _is_ramp(column: np.ndarray) -> bool:
    if len(column) < 4 or np.iscomplexobj(column):
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(column)
        return bool(steps.min() > 0 and steps.max() < 1.1 * steps.min())


def _matrix(columns: list[np.ndarray], request: Request, path: Path) -> np.ndarray:
    if request.complex_pairs and len(columns) > 1 and _is_ramp(columns[0]):
        if len(columns) == 2 and not np.iscomplexobj(columns[1]):
            raise Unreadable(
                "has two columns, of which the first rises evenly like an index or a time. "
                "Add a header that names them, such as I,Q."
            )
        _warn(f"{path}: the first column rises evenly, so it is left out as an index or a time.")
        columns = columns[1:]
    return np.stack(columns, axis=1)


def _named(header: list[str], columns: dict[int, np.ndarray], request: Request) -> Variables:
    found: Variables = {}
    for i, column in columns.items():
        name = header[i] if i < len(header) else ""
        if name in found:
            raise Unreadable(f"has two columns with the name {name!r}.")
        found[name] = held(column)
    if request.variable is not None:
        return found
    merged = with_pairs(found) if request.complex_pairs else found
    arrays = {name: x for name, x in merged.items() if isinstance(x, Stored)}
    signals = {name: x for name, x in arrays.items() if x.is_complex or not names.is_axis(name)}
    stems = {re.sub(r"-?\d+", "0", name) for name in signals}
    if len(signals) > 1 and len(stems) == 1 and not any(map(names.is_polar, signals)):
        return {"": held(np.stack([x.read() for x in signals.values()], axis=1))}
    if not request.complex_pairs and len(signals) > 1:
        kept = [x.read() for name, x in arrays.items() if name in signals or len(name) == 1]
        return {"": held(np.stack(kept, axis=1))}
    if len(signals) > 1 and not any(x.is_complex for x in signals.values()):
        raise Unreadable(
            f"has the real columns {', '.join(map(repr, list(signals)[:8]))}, and no I and Q. "
            f"Name the real and the imaginary part I and Q, or set {request.variable_key}."
        )
    return dict(signals or arrays)
