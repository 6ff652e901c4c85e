"""Rows and numbers of delimited text, as spreadsheets and digitisers write them."""

import csv
import io
import math
import re
from collections.abc import Iterable

Lines = list[tuple[int, list[str]]]
DELIMITERS = (",", ";", "\t", "|")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GROUP_SPACES = "[ \u00a0\u202f\u2009'\u2019]"


def split_lines(text: str, delimiter: str) -> Lines:
    """The line number and trimmed cells of each row that is neither empty nor a comment."""
    source = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error:
        return []
    return [(line, cells) for line, cells in rows if any(cells) and not _is_comment(cells)]


def _is_comment(cells: list[str]) -> bool:
    if cells[0].startswith("```") and len(cells) == 1:
        return True
    broken_cell = re.fullmatch(r"#[A-Z/0]+[!?]?|#{3,}", cells[0]) and any(map(is_number, cells))
    return cells[0].startswith("#") and not broken_cell and not any(map(is_number, cells[2:]))


def uses_decimal_comma(cells: Iterable[str]) -> bool:
    """Whether some cell has a comma that cannot be one between thousands."""
    return any(
        re.fullmatch(r"[-+\u2212]?\d*,\d+([eE][-+\u2212]?\d+)? ?%?", cell)
        and not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
        for cell in cells
    )


def read_number(cell: str, decimal_comma: bool, grouped: bool = True) -> float:
    """Raises ValueError. Without `grouped`, a point or a comma is always the decimal mark."""
    text = cell.translate(_FULL_WIDTH).lstrip("'").replace("\u2212", "-").replace("\u2013", "-")
    percent = text.endswith("%")
    text = text.removesuffix("%").strip()
    if grouped:
        mark, other = (",", r"\.") if decimal_comma else (r"\.", ",")
        for group in (other, _GROUP_SPACES):
            if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({mark}\d+)?", text):
                text = re.sub(group, "", text)
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError(cell)
    return float(f"{value / 100:.15g}") if percent else value


def is_number(cell: str) -> bool:
    try:
        read_number(cell, False, grouped=False)
    except ValueError:
        return False
    return True
