"""The transmit power of the source and of the relays."""

from dataclasses import dataclass

import numpy as np

from vfdtorch.core.checks import number
from vfdtorch.core.part import Part


@dataclass(frozen=True)
class Power(Part):
    """Each node's power over the one that `snr_db` refers to.

    Pilots are sent at the same power, so receivers know it as a part of the gain. An amplifier's
    back-off does not change with it.

    Args:
        source_db: The source's, in dB.
        relay_db: Every relay's, in dB.

    Examples:
        >>> from vfdtorch import Link
        >>> weaker = Link(power=Power(relay_db=-10)).mean_snr(0.0) / Link().mean_snr(0.0)
        >>> weaker[:, 0, 0].round(3)  # Direct, to a relay, from a relay, between the relays.
        array([1. , 1. , 0.1, 0.1])
    """

    source_db: float = 0.0
    relay_db: float = 0.0

    def __post_init__(self) -> None:
        for key in ("source_db", "relay_db"):
            object.__setattr__(self, key, number(key, getattr(self, key), -60, 40))

    @property
    def relay(self) -> float:
        """Linear."""
        return 10 ** (self.relay_db / 10)

    @property
    def by_hop(self) -> np.ndarray:
        """The linear power of each hop's transmitter, [4, 1, 1]."""
        return np.repeat([10 ** (self.source_db / 10), self.relay], 2).reshape(4, 1, 1)
