"""Text in aligned columns."""

from collections.abc import Iterable, Sequence


def aligned(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    """Plain text, so that no label is read as markup and no number is cut to fit."""
    table = [list(header), *map(list, lines)]
    widths = [max(len(line[i]) for line in table) for i in range(len(header))]
    table.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in table
    )


def shown(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)
