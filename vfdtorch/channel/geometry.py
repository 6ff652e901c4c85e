"""The hops' mean power gains, from the positions of the nodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vfdtorch.core.checks import SettingError, number


@dataclass(frozen=True)
class Geometry:
    """Path loss from the positions of the four nodes in a plane.

    A hop of length d has the mean power gain (d0 / d)^`path_loss_exponent`, where d0 is the
    distance from the source to the destination. Any unit of length works. No two nodes may share a
    position, and no hop may be more than 100 dB stronger than the direct hop.

    Args:
        relays: The positions (x, y) of the two relays. The first relay forwards the first frame.
        source: The position (x, y) of the source.
        destination: The position (x, y) of the destination.
        path_loss_exponent: The exponent with which the power falls over distance, from 0 to 10.
            Free space has the exponent 2.

    Examples:
        In free space, a relay at 1 / sqrt(2) of the direct distance receives twice the power.

        >>> square = Geometry(relays=[(0.5, 0.5), (0.5, -0.5)], path_loss_exponent=2)
        >>> square.gains()[:, 0].round(3)  # Direct, to a relay, from a relay, between the relays.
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
            problem = "puts a hop more than 100 dB above the direct one. Move the nodes apart."
            raise SettingError("relays", self.relays, problem)

    def gains(self) -> np.ndarray:
        """Return the linear mean power gains relative to the direct hop, [4 hops, 2 relays]."""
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
