"""From a parity-check matrix to the tables of its encoder and its decoder."""

from collections import defaultdict
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from vfdtorch.core.checks import InputError

MAX_ELIMINATED = 1 << 27  # Checks times bits. The encoder's table holds up to half as many.

Checks = list[list[int]]  # The columns of each row's ones.
Rules = dict[int, list[int]]  # A parity bit is the exclusive or of these bits.


class Encoding(NamedTuple):
    """`stages` run in order. A rule reads only information bits, and those of earlier stages."""

    info_places: list[int]
    stages: list[Rules]


def encoding(checks: Checks, columns: int) -> Encoding:
    """Derive the encoder, with the parity bits as far right as possible. Checks may be redundant.

    Every curve builds its code anew, so equal matrices share one cached result. Do not change it.
    """
    return _encoding(tuple(map(tuple, checks)), columns)


@lru_cache(maxsize=4)
def _encoding(rows: tuple[tuple[int, ...], ...], columns: int) -> Encoding:
    peeled, rest = _peeled([list(row) for row in rows], columns - len(rows))
    stages = [x for x in (_eliminated(rest), *reversed(peeled)) if x]
    parity = {bit for rules in stages for bit in rules}
    return Encoding([bit for bit in range(columns) if bit not in parity], stages)


def _peeled(checks: Checks, first: int) -> tuple[list[Rules], Checks]:
    """A bit that is in one check only follows from that check, and needs no elimination.

    Without that check, more bits may be alone. Returns each round's rules, and the other checks.
    """
    rows_of: dict[int, set[int]] = defaultdict(set)
    for i, row in enumerate(checks):
        for column in row:
            rows_of[column].add(i)
    rounds: list[Rules] = []
    left, touched = dict(enumerate(checks)), set(rows_of)
    while lone := {
        min(rows_of[x]): x for x in sorted(touched) if x >= first and len(rows_of[x]) == 1
    }:
        rounds.append({x: [other for other in checks[i] if other != x] for i, x in lone.items()})
        touched = set()
        for i in lone:
            for column in left.pop(i):
                rows_of[column].remove(i)
                touched.add(column)
    return rounds, list(left.values())


def _eliminated(checks: Checks) -> Rules:
    """Gauss-Jordan elimination over GF(2), with each row held in the bits of an integer."""
    if len(checks) * (bits := len({x for row in checks for x in row})) > MAX_ELIMINATED:
        raise InputError(
            f"the encoder would need a dense table for {len(checks)} checks of {bits} bits, which "
            "is too large. A code of this length needs a triangular part in its last columns"
        )
    pivots: dict[int, int] = {}
    for row in (sum(1 << column for column in x) for x in checks):
        while row and (last := row.bit_length() - 1) in pivots:
            row ^= pivots[last]
        if row:
            pivots[row.bit_length() - 1] = row
    earlier = 0
    for pivot in sorted(pivots):
        while shared := pivots[pivot] & earlier:
            pivots[pivot] ^= pivots[shared.bit_length() - 1]
        earlier |= 1 << pivot
    return {
        pivot: [i for i, bit in enumerate(reversed(f"{row:b}"[1:])) if bit == "1"]
        for pivot, row in pivots.items()
    }


def without_known_bits(checks: Checks, columns: int) -> tuple[Checks, list[int]]:
    """The checks among the bits that remain, numbered anew, and the columns of those bits.

    A check of one bit fixes it at zero. It then leaves its other checks, which may fix more bits.
    """
    known: set[int] = set()
    while fixed := {row[0] for row in checks if len(row) == 1}:
        known |= fixed
        checks = [rest for row in checks if (rest := [x for x in row if x not in fixed])]
    unknown = [x for x in range(columns) if x not in known]
    place = {column: i for i, column in enumerate(unknown)}
    return [[place[x] for x in row] for row in checks], unknown


def schedule(checks: Checks) -> tuple[list[int], tuple[tuple[int, int], ...]]:
    """The columns of all checks in the order of decoding, and each layer's (degree, checks).

    A layer's checks share no bit, so they give the same whether they run at once or in turn.
    Checks of low degree come first, since they are the first to recover punctured bits.
    """
    columns, layers = [], []
    for degree, rows in groupby(sorted(checks, key=len), len):
        touched: set[int] = set()
        for row in rows:
            if not touched or not touched.isdisjoint(row):
                layers.append([degree, 0])
                touched = set()
            layers[-1][1] += 1
            touched.update(row)
            columns += row
    return columns, tuple((degree, count) for degree, count in layers)
