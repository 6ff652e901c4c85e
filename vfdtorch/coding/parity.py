"""From a parity-check matrix to the tables of its encoder and its decoder."""

from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

Checks = list[list[int]]  # The columns of each row's ones.
Rules = dict[int, list[int]]  # A parity bit is the exclusive or of these bits.


class Encoding(NamedTuple):
    """`stages` run in order. A rule reads only information bits, and those of earlier stages."""

    info_places: list[int]
    stages: list[Rules]


def encoding(checks: Checks, columns: int) -> Encoding:
    """The parity bits are the last columns that can be. Redundant checks are allowed."""
    stages: list[Rules] = []
    first_parity = columns - len(checks)
    while rules := _lone_columns(checks, first_parity):
        stages.insert(0, rules)
        checks = [row for row in checks if rules.keys().isdisjoint(row)]
    stages = [x for x in (_eliminated(checks), *stages) if x]
    parity = {bit for rules in stages for bit in rules}
    return Encoding([bit for bit in range(columns) if bit not in parity], stages)


def _lone_columns(checks: Checks, first: int) -> Rules:
    """A bit that is in one check only follows from that check, and needs no elimination."""
    rows_of = defaultdict(list)
    for i, row in enumerate(checks):
        for column in row:
            rows_of[column].append(i)
    lone = {rows[0]: x for x, rows in sorted(rows_of.items()) if len(rows) == 1 and x >= first}
    return {x: [other for other in checks[i] if other != x] for i, x in lone.items()}


def _eliminated(checks: Checks) -> Rules:
    """Gauss and Jordan over GF(2), with a row as the bits of an integer."""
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
    Light checks come first, since they are the first to reach bits that were not sent.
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
