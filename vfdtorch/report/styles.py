"""Each curve's colour, marker and line."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib

# Okabe and Ito's colours stay apart for colour-blind readers. Markers and lines do so in grey.
COLOURS = ("#D55E00", "#000000", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = "osD^PXp*<>d"
DASHES = ((), (4, 1.5), (5, 1.2, 1, 1.2), (2, 1), (8, 2), (4, 1, 1, 1, 1, 1), (8, 1.5, 3, 1.5))
# A built-in scheme looks the same in every figure. Those that often meet differ in colour.
_SCHEMES = {
    **{"square_deviation": 0, "perfect": 1, "crc": 2, "threshold": 3, "neural": 4, "joint": 5},
    **{"amplify": 6, "direct": 7, "always": 8, "oracle": 9, "llr_threshold": 19},
    **{"llr_joint": 21, "learned_threshold": 14},
}


def style(position: int, **changes: Any) -> dict[str, Any]:
    """Arguments of `Axes.plot`. A cycle that the user has set in `rcParams` goes first."""
    dashes = DASHES[position % len(DASHES)]
    look = {
        "color": COLOURS[position % len(COLOURS)],
        "marker": MARKERS[position % len(MARKERS)],
        "linestyle": (0, dashes) if dashes else "-",
    }
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    if cycle != matplotlib.rcParamsDefault["axes.prop_cycle"]:
        look |= list(cycle)[position % len(cycle)]
    return look | changes


def positions(names: Iterable[str], taken: Mapping[str, int] | None = None) -> dict[str, int]:
    """A position for each name, beside those `taken`: with a new colour while one is left."""
    found, names = dict(taken or {}), list(names)
    for name in names:
        if name in _SCHEMES and _SCHEMES[name] not in found.values():
            found.setdefault(name, _SCHEMES[name])
    for name in names:
        if name not in found:
            found[name] = free_position(found.values())
    return found


def free_position(taken: Iterable[int]) -> int:
    taken = set(taken)
    colours, markers = ({x % len(kind) for x in taken} for kind in (COLOURS, MARKERS))
    free = itertools.islice((x for x in itertools.count() if x not in taken), 100)
    return min(free, key=lambda x: (x % len(MARKERS) in markers, x % len(COLOURS) in colours))
