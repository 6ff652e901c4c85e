"""Decide what each column of a block holds, and pair each rate with its axis."""

import math
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from vfdtorch.core.checks import InputError
from vfdtorch.report.cells import read_number
from vfdtorch.report.overlay_blocks import GAPS, Block
from vfdtorch.report.overlay_names import role_of
from vfdtorch.report.overlay_types import AXES, RATES, OverlaySettings

SETTLE = "Say what each column holds, as overlay.columns=[snr,skip,ber,fer]"


@dataclass
class Column:
    position: int
    name: str
    cells: list[str]
    role: str = ""

    @cached_property
    def values(self) -> np.ndarray:
        """NaN for a gap, and infinity for a cell that is no number."""
        try:
            return np.array(self.cells, dtype=float)
        except ValueError:
            known = {cell: _number(cell) for cell in set(self.cells)}
            return np.array([known[cell] for cell in self.cells])

    @property
    def filled(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]

    def is_text(self) -> bool:
        return bool(self.filled.size and np.isinf(self.filled).all())

    def is_counts(self) -> bool:
        whole = (self.filled % 1 == 0).all() and (self.filled >= 0).all()
        return bool(whole and (self.filled > 1).any() and "%" not in self.name)

    def is_shares(self) -> bool:
        return bool(((self.filled >= 0) & (self.filled <= 1)).all())

    def is_index(self) -> bool:
        return self.values[0] in (0, 1) and bool((np.diff(self.values) == 1).all())


def _number(cell: str) -> float:
    if cell.lower() in GAPS:
        return math.nan
    try:
        return read_number(re.sub(r"(?i)\s*dB$", "", cell), False, grouped=False)
    except ValueError:
        return math.inf


def read_columns(
    path: Path, block: Block, delimiter: str, settings: OverlaySettings
) -> list[Column]:
    """The columns that are not empty, each with its role. A rate not yet known is "y"."""
    header, rows = block.header, block.rows
    names = [name for name in header if name]
    if delimiter == "\t" and names and all(sum(map(bool, x)) == len(names) for x in rows):
        header, rows = names, [tuple(filter(None, row)) for row in rows]  # Aligned by tabs.
    width = len(settings.columns or header or rows[0])
    for line, row in zip(block.lines, rows, strict=True):
        if len(row) > width and any(row[width:]):
            raise InputError(
                f"{path}, line {line}: it has {len(row)} cells, where {width} were expected. "
                f"Decimal commas need quotes or another delimiter. {SETTLE}"
            )
    if delimiter == " " and any(1 < len(row) < width for row in rows):
        message = f"{path}: short rows are taken to lack their last columns. Write NaN in a gap"
        warnings.warn(message, stacklevel=1)
    columns = [
        Column(i, name, [row[i] if i < len(row) else "" for row in rows], role_of(name))
        for i, name in enumerate((header + [""] * width)[:width])
    ]
    if settings.columns:
        for column, role in zip(columns, settings.columns, strict=True):
            column.role = role
        return columns
    columns = [column for column in columns if any(column.cells) or column.role]
    with np.errstate(invalid="ignore"):
        _complete(path, block.lines[0], columns, settings)
    return columns


def _complete(path: Path, line: int, columns: list[Column], settings: OverlaySettings) -> None:
    """Give a role to each column whose name says nothing."""
    for column in columns:
        if column.role == "count" and (column.filled % 1 > 0).any() and column.is_shares():
            column.role = ""  # Such as a curve named "1024 bits".
        if not column.role and len(columns) > 2 and column.is_text():
            column.role = "text"
    unknown = [column for column in columns if not column.role]
    if unknown and not any(column.role in (*AXES, "x") for column in columns):
        rivals = len(unknown) > 2 or any(column.role in RATES for column in columns)
        if rivals and len(unknown) > 1 and unknown[0].is_index() and not unknown[1].is_shares():
            if unknown[0].name or (not unknown[1].name and unknown[1].is_counts()):
                raise InputError(f"{path}: the first or the second column may be the SNR. {SETTLE}")
            unknown.pop(0).role = "skip"
        unknown.pop(0).role = "x"
    named = any(column.role in RATES for column in columns)
    for column in unknown:
        index = column is columns[0] and not column.name
        column.role = "skip" if index or (len(unknown) > 1 and column.is_counts()) else "y"
        if named and column.role == "y":
            column.role = "y" if settings.rate and column.is_shares() else "spread"
    nameless = [column for column in columns if column.role == "y" and not column.name]
    if len(nameless) > 1 and not settings.rate:
        raise InputError(
            f"{path}, line {line}: no header says what its {len(columns)} columns are. {SETTLE}, "
            "or give overlay.rate=ber if each after the first is a curve"
        )
    if not any(column.role in (*RATES, "y") for column in columns):
        names = [column.name for column in columns]
        raise InputError(f"{path}, line {line}: no column of {names} is a BER or a FER. {SETTLE}")
    for column in columns:
        if column.role in ("spread", "other rate") and column.is_shares() and column.filled.any():
            message = f"{path}: column {column.name!r} is not drawn. overlay.columns can name it"
            warnings.warn(message, stacklevel=1)


def with_axes(path: Path, columns: list[Column]) -> list[tuple[Column, list[Column]]]:
    """Each rate, with the nearest axes to its left, or else the first. Es/N0 comes first."""
    used = [column for column in columns if column.role in (*AXES, "x", *RATES, "y")]
    axis_leads = not used or used[0].role in (*AXES, "x")
    groups: list[tuple[list[Column], list[Column]]] = [([], [])]
    for column in used:
        is_axis = column.role in (*AXES, "x")
        closing = is_axis and all(x.role in AXES for x in used if x.position >= column.position)
        if all(groups[-1]) and is_axis == axis_leads and not closing:
            groups.append(([], []))
        groups[-1][0 if is_axis else 1].append(column)
    pairs = []
    axes: list[Column] = []
    for own, rates in groups:
        axes = sorted(own, key=lambda x: ("snr", "ebn0", "x").index(x.role)) or axes
        in_db = [x for x in axes if "db" in x.name.lower()]
        if len(axes) > len({x.role for x in axes}) and in_db:
            axes = in_db
        if rates and (not axes or len(axes) > len({x.role for x in axes})):
            raise InputError(f"{path}: no single column is the SNR in dB. {SETTLE}")
        pairs += [(rate, axes) for rate in rates]
    if not pairs:
        raise InputError(f"{path}: no column is a BER or a FER. {SETTLE}")
    return pairs
