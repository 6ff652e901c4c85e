"""The cells of delimited text, and the real or complex numbers in them."""

import csv
import re
import unicodedata
from collections.abc import Iterable

from vfdtorch.core.arrays.stored import Unreadable

_DELIMITERS = (";", "\t", "|", ",", "", " ")  # "" is a single column. The first wins a tie.
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\u200e": None})
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"
_BY_COMMAS = re.compile(_GROUPED.format(",", r"\."))
_BY_POINTS = re.compile(_GROUPED.format(r"\.", ","))
_BY_SPACES = re.compile(_GROUPED.format("[ '\u2019]", "[.,]"))


def plain(text: str) -> str:
    """Replace full-width digits, typographic minus signs and fixed spaces by their ASCII forms."""
    if text.isascii():
        return text
    kept = re.split("([\u00b2\u00b3\u00b9\u2070-\u209f])", text)  # An exponent is not a digit.
    kept[::2] = [unicodedata.normalize("NFKC", part) for part in kept[::2]]
    return "".join(kept).translate(_SIGNS)


def split(line: str, delimiter: str) -> list[str]:
    """Trimmed cells, without the empty ones at the end."""
    if delimiter == " ":
        line = re.sub(r"\s+([-+])\s+(?=\S+[ij]\b)", r"\1", " ".join(line.split()))
        line = re.sub(r"\(\s*(\S+?)\s*\)", r"(\1)", line)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter or "\x1f", skipinitialspace=True))
    else:
        cells = line.split(delimiter) if delimiter else [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def delimiter_of(lines: list[str]) -> str:
    """Return the delimiter with which the largest share of cells are numbers."""

    def share(delimiter: str) -> float:
        rows = [[x for x in split(line, delimiter) if x] for line in lines if delimiter in line]
        if not delimiter:  # 1,5 and 1 500 count as two cells, and 1,5 + 2i as one.
            rows = [
                row for row in rows if row and not re.fullmatch(r"[^ijIJ]*[, ][^ijIJ]*", row[0])
            ]
        return sum(sum(map(is_number, row)) / len(row) for row in rows if row)

    return max(_DELIMITERS, key=share)


def number(cell: str, decimal_comma: bool = False) -> float | complex:
    """Parse a real or complex number, or raise ValueError.

    Examples:
        >>> [number(x) for x in ("1e-3", "(1+2j)", "1 - 2i", "1+-2*I", "1,234.5")]
        [0.001, (1+2j), (1-2j), (1-2j), 1234.5]
        >>> number("1.234,5", decimal_comma=True)
        1234.5
    """
    if "_" in cell:
        raise ValueError(cell)
    if not decimal_comma:
        try:
            return float(cell)
        except ValueError:
            pass
    text = cell.strip("'").removeprefix("=").strip('"')
    if _BY_SPACES.fullmatch(text):
        text = re.sub("[ '\u2019]", "", text)
    elif (_BY_POINTS if decimal_comma else _BY_COMMAS).fullmatch(text):
        text = text.replace("." if decimal_comma else ",", "")
    if text.startswith("(") and "," in text and text[-2:-1] not in "ij":  # A pair, or a typo.
        raise ValueError(cell)
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.replace(",", "."))
    text = re.sub(r"\s*([-+])\s*", r"\1", text).replace("+-", "-")
    text = re.sub(r"(?i)(?<=[\d.nf])\s?\*?(?:im|i|j)(?=\s*\)?$)", "j", text)
    text = re.sub(r"(?i)(?<=[\d.][-+])[ij]\*?([\d.]+(?:e[-+]?\d+)?)$", r"\1j", text)
    if not re.search(r"(?i)\d|nan|inf", text) or (text[0] == "(" and "j" not in text):
        raise ValueError(cell)
    return complex(text) if "j" in text else float(text)


def is_number(cell: str) -> bool:
    for decimal_comma in (False, True):
        try:
            number(cell, decimal_comma)
        except ValueError:
            continue
        return True
    return False


def uses_decimal_comma(cells: Iterable[tuple[int, str]], delimiter: str) -> bool:
    """Whether the cells use decimal commas. Marks that could separate thousands are refused."""
    doubtful, points, whole = None, False, False
    for line, cell in cells:
        if "," in cell:
            if not _BY_COMMAS.fullmatch(cell):
                return True
            points |= "." in cell or cell.count(",") > 1
            doubtful = (line, cell)
        elif "." not in cell:
            whole = True
        elif points or delimiter != ";" or not _BY_POINTS.fullmatch(cell):
            points = True
        else:
            doubtful = doubtful or (line, cell)
    if doubtful and not points and (whole or "," in doubtful[1]):
        raise Unreadable(
            f"has {doubtful[1]!r} in line {doubtful[0]}, whose mark may stand before decimals or "
            "between thousands. Save it with commas between cells, and no thousands marks."
        )
    return False
