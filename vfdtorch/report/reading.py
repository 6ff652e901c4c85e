"""Read a results table, also one that a spreadsheet saved again."""

import re
from pathlib import Path
from typing import Any

from vfdtorch.core.checks import InputError
from vfdtorch.montecarlo.rows import OVER
from vfdtorch.report.cells import (
    DELIMITERS,
    Lines,
    is_number,
    read_number,
    split_lines,
    uses_decimal_comma,
)
from vfdtorch.report.rows import COLUMNS, FORMULA_STARTS, TABLE_FORMAT, Row, columns_of

_SHARES = (
    *("ber", "ber_low", "ber_high", "ber_se", "fer", "fer_low", "fer_high", "fer_se"),
    *("forwarded", "wrong_forwarded", "silence_miss", "silence_false_alarm", "largest_share"),
)
_CAN_BE_LARGE = ("effective_failed_runs", "variance_gain", "inter_relay")
_MAY_BE_EMPTY = (
    *("inter_relay", "destination", "silence_miss", "silence_false_alarm", "largest_share"),
    *("variance_gain", "epsilon", "interference", "passes", "wrong_forwarded"),
    *("spectral_efficiency", "goodput", "relay_power", "ebn0_db"),
)
_ABSENT = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_HEAD = 1 << 17  # Characters in which to look for the header.
_PATTERNS = {"task": r"t[0-9a-f]{16}", "seeds": r"s\d+( s\d+)*"}


def _column_name(cell: str) -> str:
    if re.fullmatch(rf"{OVER}[\w.]+", cell.strip().lower()):  # A key of the grid keeps its dots.
        return cell.strip().lower()
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def find_table(text: str) -> Lines | None:
    """The rows from the header on, if the text has a results table's header."""
    for delimiter in DELIMITERS:
        for position, (_, cells) in enumerate(split_lines(text[:_HEAD], delimiter)[:100]):
            if _is_header(set(map(_column_name, cells))):
                return split_lines(text, delimiter)[position:]
    return None


def _is_header(names: set[str]) -> bool:
    """Other people's tables have columns such as snr_db, ber and fer too. They are overlays."""
    if names & {"task", "seeds", "failed_runs"} and names & {"format", "label", "scheme"}:
        return len(COLUMNS.keys() & names) > 2
    return {"snr_db", "ber"} <= names and bool(names & {"label", "scheme"}) and "axis" not in names


def read_table(path: Path, lines: Lines) -> list[Row]:
    names = list(map(_column_name, lines[0][1]))
    for name in ("snr_db", "ber", "label" if "label" in names else "scheme"):
        if name not in names:
            raise InputError(f"{path}: the table has no column {name}")
    known = columns_of([dict.fromkeys(names)])
    if twice := [name for name in known if names.count(name) > 1]:
        raise InputError(f"{path}: the table has two columns named {twice[0]}")
    places = {name: names.index(name) for name in known if name in names}
    body = [(line, cells) for line, cells in lines[1:] if list(map(_column_name, cells)) != names]
    if body and _is_units(body[0][1], places["snr_db"]):
        body = body[1:]
    if not body:
        raise InputError(f"{path}: the table has a header but no rows")
    rates = [place for name, place in places.items() if COLUMNS.get(name, float) is float]
    comma = uses_decimal_comma(cells[i] for _, cells in body for i in rates if i < len(cells))
    rows, offsets = [], dict[str, float]()
    for line, cells in body:
        try:
            if any(cells[len(names) :]):
                raise ValueError(
                    f"it has {len(cells)} cells and the header {len(names)}. Decimal commas "
                    "and labels with commas need quotes, or another delimiter"
                )
            if (
                places.get("spectral_efficiency", len(cells))
                < len(cells)
                <= places.get("ebn0_db", 0)
            ):
                raise ValueError("ebn0_db is missing. Is the row cut short?")
            cells = cells + [""] * len(names)
            found = {name: _value(name, cells[place], comma) for name, place in places.items()}
            rows.append(_checked(dict.fromkeys(COLUMNS) | found))
            _check_ebn0(rows[-1], offsets)
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return rows


def _check_ebn0(row: Row, offsets: dict[str, float]) -> None:
    """A task's Eb/N0 is its SNR plus one offset. That shows a last cell that is cut short."""
    if row["task"] and row["ebn0_db"] is not None:
        offset = row["ebn0_db"] - row["snr_db"]
        if abs(offset - offsets.setdefault(row["task"], offset)) > 0.06:
            raise ValueError("ebn0_db does not fit the curve's other rows. Is it cut or rounded?")


def _is_units(cells: list[str], snr_place: int) -> bool:
    """A row under the header with no number in it. One with a unit of % would change values."""
    return len(cells) > snr_place and not any(is_number(x) or "%" in x for x in cells)


def _value(name: str, cell: str, comma: bool) -> Any:
    kind, own = COLUMNS.get(name, float), name not in COLUMNS
    if name.startswith(OVER) and not is_number(cell):
        return cell or None
    if not cell or ((own or name in _MAY_BE_EMPTY) and cell.lower() in _ABSENT):
        if name in ("format", "snr_db", "ber", "scheme", "task"):
            raise ValueError(f"{name} is empty. Is the row cut short, or not a result?")
        return None
    if name in _PATTERNS:
        if not re.fullmatch(_PATTERNS[name], cell := " ".join(cell.lower().split())):
            raise ValueError(f"{name} is {cell!r}, which vfdtorch did not write. Is it cut short?")
        return cell
    if kind is str:
        return cell[1:] if cell[0] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell
    if name in ("weighted", "reliable") and cell.lower() in ("true", "false"):
        return int(cell.lower() == "true")
    try:
        value = read_number(cell, comma, grouped=kind is int or own or name in _CAN_BE_LARGE)
    except ValueError:
        raise ValueError(f"{name} is {cell!r}, which is not a number") from None
    if name == "format" and value != TABLE_FORMAT:
        raise ValueError(f"it has format {cell}, and this release reads {TABLE_FORMAT}. Upgrade.")
    if kind is int and (value < 0 or not value.is_integer()):
        raise ValueError(f"{name} is {cell!r}, which is not a count")
    if name in _SHARES and not 0 <= value <= 1:
        raise ValueError(f"{name} is {cell!r}, which is not between 0 and 1")
    return kind(value)


def _checked(row: Row) -> Row:
    """The columns repeat each other, which shows cells that were rounded away or shifted."""
    row |= {"format": TABLE_FORMAT, "label": row["label"] or row["scheme"]}
    if row["label"] is None:
        raise ValueError("label is empty")
    if row["runs"] == 0 or (row["runs"] and (row["bits"] or 0) % row["runs"]):
        raise ValueError(f"bits, {row['bits']}, is no multiple of runs. Was it rounded?")
    for rate, errors, total in (("ber", "bit_errors", "bits"), ("fer", "frame_errors", "frames")):
        value, low, high = (row[rate + end] for end in ("", "_low", "_high"))
        if row[total] and row[errors] is not None and value is not None and not row["weighted"]:
            exact = row[errors] / row[total]
            if abs(value - exact) > 0.01 * exact:
                raise ValueError(
                    f"{rate} is {value:g}, but {errors}/{total} is {exact:g}. Was it rounded?"
                )
            row[rate] = exact
        if None not in (value, low, high) and not low * 0.99 <= value <= high * 1.01:
            raise ValueError(f"{rate} is {value:g}, outside its interval, {low:g} to {high:g}")
    return row
