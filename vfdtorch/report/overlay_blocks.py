"""Cut the text of an overlay into blocks of rows, each with the header and notes above it."""

import csv
import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from vfdtorch.core.checks import InputError
from vfdtorch.report.cells import is_number
from vfdtorch.report.overlay_names import role_of
from vfdtorch.report.overlay_types import AXES, RATES

MAX_LINES = 2_000_000
MAX_BLOCKS = 1000
GAPS = frozenset(("", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "-nan"))
GAPS |= {"null", "none"}
_COMMENT = re.compile(r"(#(?!N/A|DIV/0|NUM!|REF!|VALUE!|NAME\?|##+[,;\t])|%|//)[#%/]*")
_METADATA = re.compile(r"(command|title|url|doi|sep)\s*=")  # AFF3CT's and Excel's.
_REMARK = re.compile(r"\s(#(?![A-Z/0]{3})|//|% +[A-Za-z]).*")
_RULE = re.compile(r"[-=+_:|,;\s]*|```\w*")
_DIGITS_ONLY = re.compile(r"[-+]?\d[-+\d.,;eE \t]*")
_SHARE = re.compile(r"0?[.,]\d+|[\d.,]+[eE]-\d+")
_UNIT = r"(?:\s+(?:\([^)]*\)|\[[^]]*\]|(?:in\s+)?(?:dB|%)(?!\S)|error[ _]rate))*"
_SPACED_NAME = re.compile(rf'"[^"]*"|\S+{_UNIT}', re.IGNORECASE)


@dataclass
class Block:
    notes: list[str] = field(default_factory=list)  # The text and comments above the rows.
    empty_lines: int = 0  # Above the rows.
    rows: list[tuple[str, ...]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    title: str = ""
    set_names: list[str] = field(default_factory=list)  # A digitiser's row above X,Y,X,Y.


def read_blocks(path: Path, text: str) -> tuple[list[Block], str]:
    """The blocks, and the delimiter."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has over {MAX_LINES:,} lines, the limit for an overlay")
    lines = text.split("\n")
    delimiter = _delimiter(lines)
    spacing = 0 if any(a and b for a, b in pairwise(lines)) else 1
    blocks, empty = [Block()], 0
    for number, line in enumerate(lines, 1):
        plain = _DIGITS_ONLY.fullmatch(line)
        if not plain and _RULE.fullmatch(line):
            empty += 1
            continue
        cells = split_cells(line, delimiter) if plain else _data_cells(line, delimiter)
        if len(cells) == 1 and not blocks[0].rows:
            cells = []  # A title that is a number.
        if blocks[-1].rows and (empty > spacing or not cells):
            if len(blocks) == MAX_BLOCKS:
                raise InputError(f"{path} has over {MAX_BLOCKS} blocks, the limit for an overlay")
            blocks.append(Block(empty_lines=empty - spacing))
        empty = 0
        if cells:
            blocks[-1].rows.append(tuple(cells))  # Tuples spare the garbage collector.
            blocks[-1].lines.append(number)
        else:
            blocks[-1].notes.append(line)
    blocks = [block for block in blocks if block.rows]
    for block in blocks:
        _find_header(block, delimiter)
    return blocks, delimiter


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == "|":
        line = line.replace("||", "|") if " ||" in line else line
        line = line.strip().removeprefix("|").removesuffix("|")
    if delimiter == " ":
        return [cell.strip('"') for cell in line.replace(" %", "%").split()]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return list(map(str.strip, cells))


def _delimiter(lines: list[str]) -> str:
    """The one that gives the most rows of numbers, and the fewest other cells in them."""
    sample = [x for x in lines[:1000] if x.strip() and not _is_note(x)]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [split_cells(_REMARK.sub("", line), delimiter) for line in sample]
        numbers = [[is_number(x) for x in row if x.lower() not in GAPS] for row in rows]
        data = [row for row in numbers if sum(row) > 1]
        if delimiter == " ":  # A title has spaces and may have numbers.
            data = [row for row in data if 2 * sum(row) >= len(row)]
        return len(data), -sum(row.count(False) for row in data)

    return max((";", "\t", "|", ",", " "), key=merit)


def _is_note(line: str) -> bool:
    return bool(_COMMENT.match(line.lstrip()) or _METADATA.match(line))


def _data_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a row of data, sound or damaged, and none for any other line."""
    if _is_note(line):
        return []
    cells = split_cells(_REMARK.sub("", line), delimiter)
    texts = [cell for cell in cells if cell.lower() not in GAPS and not is_number(cell)]
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers or cells == ["", *map(str, range(max(len(cells) - 1, 2)))]:
        return []  # The second is pandas' header for columns without names.
    if not texts:
        return cells
    if cells[0] == texts[0] and role_of(cells[0]) in (*AXES, "x") and "=" not in cells[0]:
        return []  # Curves that are named by numbers.
    if len(numbers) > 1:
        return [] if delimiter == " " and len(texts) > len(numbers) else cells
    damaged = any(re.search(r"\d|^#", text) for text in texts)
    share = _SHARE.fullmatch(numbers[0])
    if is_number(cells[0]):
        return cells if damaged or len(cells) == 2 else []
    return cells if share and len(cells) == 2 and (damaged or delimiter != " ") else []


def _find_header(block: Block, delimiter: str) -> None:
    width = len(block.rows[0])
    best = -1
    for position, note in enumerate(block.notes[-50:], max(len(block.notes) - 50, 0)):
        bare = _uncommented(note)
        commented = bool(_COMMENT.match(note.lstrip()))
        last = all(_COMMENT.match(x.lstrip()) for x in block.notes[position + 1 :])
        for names in _splittings(bare, delimiter):
            roles = [role_of(name) for name in names]
            axis, rate = ({*AXES, "x"} & set(roles), {*RATES, "other rate"} & set(roles))
            own = not commented and delimiter != " " and names == split_cells(bare, delimiter)
            if 1 < len(names) == width - 1 and axis and _is_numbered(block):
                names = ["index", *names]
            fits = len(names) == width or (own and axis and len(names) > 1)
            named = axis or (rate and roles[0] not in RATES)
            telling = named or (not commented and last and (own or block.lines[0] < 3))
            merit = 4 * bool(axis) + 2 * bool(rate) + own + (len(names) == width)
            if fits and telling and any(names[1:]) and merit >= max(best, 0):
                best, block.header = merit, names
                above = split_cells(block.notes[position - 1], delimiter) if position else []
                block.set_names = above if roles.count("x") > 1 or names == ["X", "Y"] else []
                block.title = _title(block.notes[position - 1]) if position else ""
                _add_units(block, block.notes[position + 1 : position + 2], delimiter)
    if not block.header and block.notes:
        block.title = _title(block.notes[-1])


def _splittings(line: str, delimiter: str) -> list[list[str]]:
    """A header need not use the delimiter of the rows: numpy writes it as it was typed."""
    line = re.sub(r"(?i)^(columns?|fields)\s*[:=]\s*", "", line)
    found = [split_cells(line, x) for x in (",", ";", "|", "\t") if x in line]
    if not re.search(r"(?i)[,;|]|\s(vs\.?|versus|over|against|of|for)\s", line):
        found.insert(0, re.split(r"\s{2,}", line.strip()))
        found.insert(0, [name.strip('"') for name in _SPACED_NAME.findall(line)])
    return found if delimiter in line or delimiter == " " else found[:2]


def _add_units(block: Block, below: list[str], delimiter: str) -> None:
    units = split_cells(_uncommented(below[0]), delimiter) if below else []
    if len(units) == len(block.header):
        block.header = [
            f"{name} (%)" if unit.strip("()[]") == "%" else name
            for name, unit in zip(block.header, units, strict=True)
        ]


def _is_numbered(block: Block) -> bool:
    """Whether the rows start with an index that the header leaves out, as R writes them."""
    if all(row[1:] and _SHARE.fullmatch(row[1]) for row in block.rows):
        return False
    first = [row[0] for row in block.rows]
    return any(first == [str(i) for i in range(k, k + len(first))] for k in (0, 1))


def _uncommented(note: str) -> str:
    mark = _COMMENT.match(note.lstrip())
    return note.lstrip()[mark.end() :].lstrip(" ") if mark else note


def _title(note: str) -> str:
    bare = _uncommented(note)
    return "" if _RULE.fullmatch(bare) else bare.strip(' \t,;"')
