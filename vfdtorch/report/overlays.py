"""Read a curve of two columns, SNR in dB and BER, such as one digitised from a paper."""

import re
import warnings
from pathlib import Path

from vfdtorch.checks import InputError
from vfdtorch.montecarlo.sweep import MAX_SNR_DB, MIN_SNR_DB
from vfdtorch.report.cells import Lines, is_number, read_number, split_lines


def read_overlay(path: Path, text: str) -> list[tuple[float, float]]:
    lines = max((_filled(split_lines(text, x)) for x in (";", "\t", "|", " ", ",")), key=_pairs)
    if not _pairs(lines):
        raise InputError(
            f"{path} is neither a results table, with columns such as scheme, snr_db and ber, "
            "nor two columns of numbers, SNR in dB and BER"
        )
    # Rows above the first that starts as a point does are a title or a header.
    first = next(i for i, (_, cells) in enumerate(lines) if _looks_like_data(cells))
    swapped, scale = _meaning(path, lines[first - 1][1] if first else [])
    points = []
    for line, cells in lines[first:]:
        if len(cells) != 2 or not all(map(is_number, cells)):
            raise InputError(f"{path}, line {line}: expected two numbers, SNR and BER, in {cells}")
        ordered = cells[::-1] if swapped else cells
        snr, ber = (read_number(cell, False, grouped=False) for cell in ordered)
        ber *= 1 if ordered[1].endswith("%") else scale
        if not (MIN_SNR_DB <= snr <= MAX_SNR_DB and 0 <= ber <= 1):
            raise InputError(
                f"{path}, line {line}: {cells} is not an SNR in dB and then a BER from 0 to 1"
            )
        points.append((snr, ber))
    if any(ber == 0 for _, ber in points):
        warnings.warn(f"{path}: a BER of 0 cannot be drawn, and is left out", stacklevel=1)
    if not (points := sorted(point for point in points if point[1])):
        raise InputError(f"{path} has no point with a BER above 0")
    return points


def _filled(lines: Lines) -> Lines:
    return [(line, [cell for cell in cells if cell]) for line, cells in lines]


def _pairs(lines: Lines) -> int:
    return sum(len(cells) == 2 and all(map(is_number, cells)) for _, cells in lines)


def _looks_like_data(cells: list[str]) -> bool:
    if len(cells) == 2 and is_number(cells[1]) and 0 < read_number(cells[1], False, False) < 1:
        return True
    return is_number(cells[0])


def _meaning(path: Path, header: list[str]) -> tuple[bool, float]:
    """Whether the header puts BER first, and the factor that makes its values shares."""
    text = " ".join(header).lower()
    if re.search(r"\b(fer|bler|ser|per)\b", text) and "ber" not in text:
        raise InputError(f"{path}: its header, {header}, names another rate than BER")
    if re.search(r"eb\W?n[0o]", text):
        warnings.warn(f"{path} is over Eb/N0, but is drawn as it is over Es/N0", stacklevel=1)
    swapped = len(header) == 2 and "ber" in header[0].lower() and "ber" not in header[1].lower()
    return swapped, 0.01 if len(header) == 2 and "%" in header[not swapped] else 1.0
