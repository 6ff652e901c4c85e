"""Read error-rate curves from outside, such as those digitised from a paper."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vfdtorch.core.checks import InputError
from vfdtorch.montecarlo.sweep import MAX_SNR_DB, MIN_SNR_DB
from vfdtorch.report.overlay_blocks import Block, read_blocks
from vfdtorch.report.overlay_columns import SETTLE, Column, read_columns, with_axes
from vfdtorch.report.overlay_names import axes_named, rates_named, words
from vfdtorch.report.overlay_types import AXES, RATES, Overlay, OverlaySettings, Point
from vfdtorch.report.rows import FORMULA_STARTS

MAX_CURVES = 100


@dataclass
class _Piece:
    """What one block holds of a curve."""

    name: str
    title: str
    rate: str
    axis: str
    points: np.ndarray  # [points, 3]: dB, rate, and Eb/N0 or NaN.
    stored_label: str = ""  # Set only in an overlays.csv, whose labels are complete.


def read_overlay(path: Path, text: str) -> list[Point]:
    """The points of a file's only BER curve."""
    curves = [curve for curve in read_overlays(path, text) if curve.rate == "ber"]
    if len(curves) != 1:
        raise InputError(f"{path} has {len(curves)} BER curves. read_overlays gives every curve.")
    return curves[0]


def read_overlays(path: Path, text: str, settings: OverlaySettings | None = None) -> list[Overlay]:
    """Every curve in `text`, which is the content of `path`."""
    blocks, delimiter = read_blocks(path, text)
    if not any(len(row) > 1 for block in blocks for row in block.rows):
        raise InputError(
            f"{path} is neither a results table, with columns such as scheme, snr_db and ber, "
            "nor columns of numbers, SNR in dB and an error rate"
        )
    pieces = _joined(path, blocks, delimiter, settings or OverlaySettings())
    if any((piece.points[:, 1] == 0).any() for piece in pieces):
        warnings.warn(f"{path}: a rate of 0 cannot be drawn, and is left out", stacklevel=1)
    pieces = [piece for piece in pieces if piece.points[:, 1].any()]
    if not pieces:
        raise InputError(f"{path} has no point with an error rate above 0")
    return [_curve(path, x, label) for x, label in zip(pieces, _labels(path, pieces), strict=True)]


def _joined(
    path: Path, blocks: list[Block], delimiter: str, settings: OverlaySettings
) -> list[_Piece]:
    """A block goes on with the curves before it, unless it starts again or is set apart."""
    pieces: list[_Piece] = []
    latest: dict[tuple[int, str, str, str], _Piece] = {}
    for previous, block in zip([Block(), *blocks], blocks, strict=False):
        titled = bool(block.title and previous.title and block.empty_lines)
        if titled or (delimiter in " \t" and block.empty_lines > 1):  # As gnuplot has it.
            latest = {}
        if not block.header:
            block.header, block.set_names = previous.header, previous.set_names
        context = "\n".join(block.notes + (blocks[0].notes if previous.rows else []))
        for position, piece in _pieces(path, block, delimiter, settings, context):
            key = (position, piece.name, piece.rate, piece.axis)
            if key in latest and _continues(latest[key].points[:, 0], piece.points[:, 0]):
                latest[key].points = np.concatenate([latest[key].points, piece.points])
            else:
                pieces.append(piece)
                latest[key] = piece
            if len(pieces) > MAX_CURVES:
                raise InputError(f"{path} has over {MAX_CURVES} curves, the limit for an overlay")
    return pieces


def _continues(before: np.ndarray, after: np.ndarray) -> bool:
    if min(len(before), len(after)) == 1:
        return not np.isin(after, before).any()
    return bool(after.min() > before.max() or after.max() < before.min())


def _pieces(
    path: Path, block: Block, delimiter: str, settings: OverlaySettings, context: str
) -> Iterator[tuple[int, _Piece]]:
    columns = read_columns(path, block, delimiter, settings)
    pairs = with_axes(path, columns)
    for column, axes in pairs:
        rate = column.role if column.role in RATES else _unnamed_rate(path, context, settings)
        axis = axes[0].role if axes[0].role in AXES else _unnamed_axis(path, context, settings)
        x, y = axes[0].values, _shares(column)
        given = ~np.isnan(y)
        sound = (x >= MIN_SNR_DB) & (x <= MAX_SNR_DB) & (y >= 0) & (y <= 1)
        if (faulty := np.flatnonzero(given & ~sound)).size:
            row = faulty[0]
            raise InputError(
                f"{path}, line {block.lines[row]}: {axes[0].cells[row]!r} and "
                f"{column.cells[row]!r} are not an SNR in dB and a rate from 0 to 1. "
                f"Are they other columns? {SETTLE}"
            )
        ebn0 = next((a.values for a in axes if a.role == "ebn0"), np.full(len(x), np.nan))
        points = np.stack([x, y, x if axis == "ebn0" else ebn0], axis=1)
        name = "".join(block.set_names[axes[0].position :][:1]) or column.name
        rivals = sum(other.role == column.role for other, _ in pairs) > 1
        for label, rows in _groups(columns, x, given).items():
            full = ", ".join(filter(None, [label, name if rivals or not label else ""]))
            stated = [c.cells[rows[0]] for c in columns if c.name == "axis"]  # In overlays.csv.
            own = "ebn0" if stated == ["ebn0"] else axis
            stored = label if {"format", "label", "axis"} <= set(block.header) else ""
            yield column.position, _Piece(full, block.title, rate, own, points[rows], stored)


def _shares(column: Column) -> np.ndarray:
    if words(column.name).startswith(("log10", "log 10", "lg ")):
        return 10 ** column.values.clip(max=1)
    if "%" in column.name or "percent" in column.name.lower():
        return column.values / [1 if cell.endswith("%") else 100 for cell in column.cells]
    return column.values


def _groups(columns: list[Column], x: np.ndarray, given: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of each label. Any column of text tells curves apart where an SNR repeats."""
    rows = np.flatnonzero(given)
    keys = [column for column in columns if column.role == "label"]
    if len(np.unique(x[rows])) < len(rows):
        keys += [column for column in columns if column.role == "text"]
    if not keys:
        return {"": rows} if rows.size else {}
    groups: dict[str, list[int]] = {}
    for row in rows.tolist():
        label = ", ".join(column.cells[row] for column in keys)
        guarded = label[:1] == "'" and label[1:].startswith(FORMULA_STARTS)
        groups.setdefault(label[1:] if guarded else label, []).append(row)
    return {label: np.array(found) for label, found in groups.items()}


def _unnamed_rate(path: Path, context: str, settings: OverlaySettings) -> str:
    if settings.rate:
        return settings.rate
    named = rates_named(context) or rates_named(path.stem) or ["ber"]
    if named != ["ber"] and named != ["fer"]:
        raise InputError(
            f"{path}: its notes or its name speak of {' and '.join(named)}, and no header says "
            "which rate it holds. Give overlay.rate=ber or overlay.rate=fer"
        )
    return named[0]


def _unnamed_axis(path: Path, context: str, settings: OverlaySettings) -> str:
    return settings.axis or (axes_named(context) or axes_named(path.stem) or ["snr"])[0]


def _labels(path: Path, pieces: list[_Piece]) -> list[str]:
    """The file's name, and what tells the curves of one rate apart."""
    labels, seen = [], Counter[tuple[str, str]]()
    for piece in pieces:
        rivals = [other for other in pieces if other.rate == piece.rate]
        title = piece.title if len({other.title for other in rivals}) > 1 else ""
        name = piece.name if len({other.name for other in rivals}) > 1 else ""
        own = ", ".join(filter(None, [title, name]))
        seen[piece.rate, own] += 1
        if len(rivals) > 1 and (not own or seen[piece.rate, own] > 1):
            own = f"{own} {seen[piece.rate, own]}".strip()
        if piece.stored_label and own in ("", piece.stored_label):
            labels.append(piece.stored_label)
        else:
            labels.append(f"{path.stem}: {own}" if own else path.stem)
    return labels


def _curve(path: Path, piece: _Piece, label: str) -> Overlay:
    points = piece.points[piece.points[:, 1] > 0]
    x, y, ebn0 = points[np.lexsort((points[:, 1], points[:, 0]))].T
    if (np.diff(x) == 0).any():
        warnings.warn(
            f"{path}: {label} has several points at one SNR. If they are several curves, put "
            "empty lines between them, or mark a column as label in overlay.columns",
            stacklevel=1,
        )
    known = np.where(np.isfinite(ebn0), ebn0.astype(object), np.array(None)).tolist()
    return Overlay(zip(x.tolist(), y.tolist(), strict=True), label, piece.rate, piece.axis, known)
