"""Link gains from where the nodes stand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vfdtorch.core.checks import SettingError, number


@dataclass(frozen=True)
class Geometry:
    """Positions in any one unit. Power falls as distance to the `path_loss_exponent`.

    The first relay forwards the first frame.

    Args:
        relays: Two points (x, y).
        source: A point.
        destination: A point.
        path_loss_exponent: A link's gain is (direct distance / its distance) to this power.

    Examples:
        >>> Geometry(relays=[(0.5, 0.5), (0.5, -0.5)], path_loss_exponent=2).gains()[:, 0].round(3)
        array([1., 2., 2., 1.])
    """

    relays: Sequence[Sequence[float]]
    source: Sequence[float] = (0.0, 0.0)
    destination: Sequence[float] = (1.0, 0.0)
    path_loss_exponent: float = 3.5

    def __post_init__(self) -> None:
        if len(self.relays) != 2:
            raise SettingError("relays", self.relays, "must be two points, as [[x,y],[x,y]].")
        checked = {
            "source": _point("source", self.source),
            "destination": _point("destination", self.destination),
            "relays": tuple(_point("relays", x) for x in self.relays),
            "path_loss_exponent": number("path_loss_exponent", self.path_loss_exponent, 0, 10),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        nodes = (self.source, self.destination, *self.relays)
        if any(a == b for a, b in combinations(nodes, 2)):
            raise SettingError("relays", self.relays, "no two of the four nodes may share a place.")
        if not self.gains().max() <= 1e10:
            problem = "puts a link more than 100 dB above the direct one. Move the nodes apart."
            raise SettingError("relays", self.relays, problem)

    def gains(self) -> np.ndarray:
        """[4 links, 2 relays], relative to the direct link."""
        direct, between = math.dist(self.source, self.destination), math.dist(*self.relays)
        lengths = [
            (direct, math.dist(self.source, x), math.dist(x, self.destination), between)
            for x in self.relays
        ]
        return (direct / np.array(lengths).T) ** self.path_loss_exponent


def _point(key: str, point: Sequence[float]) -> tuple[float, ...]:
    if not hasattr(point, "__len__") or len(point) != 2:
        raise SettingError(key, point, "a point must be [x,y].")
    return tuple(number(key, x, -1e9, 1e9) for x in point)
