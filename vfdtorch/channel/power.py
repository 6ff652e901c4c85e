"""The transmit power of the source and of the relays."""

from dataclasses import dataclass

import numpy as np

from vfdtorch.core.checks import number
from vfdtorch.core.part import Part


@dataclass(frozen=True)
class Power(Part):
    """The transmit powers of the source and the relays.

    Both are relative to the power to which `snr_db` refers. Pilots are sent at the same power as
    the data, so a receiver sees the power as a part of the channel gain. An amplifier's back-off
    does not change with the transmit power.

    Args:
        source_db: The source's transmit power in dB, from -60 to 40.
        relay_db: Every relay's transmit power per forwarded symbol in dB, from -60 to 40.

    Examples:
        Relays that are 10 dB weaker divide the mean SNR of the two hops that start at a relay by
        10.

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
        """The relays' transmit power as a linear factor."""
        return 10 ** (self.relay_db / 10)

    @property
    def by_hop(self) -> np.ndarray:
        """The linear transmit power on each of the four hops, [4, 1, 1]."""
        return np.repeat([10 ** (self.source_db / 10), self.relay], 2).reshape(4, 1, 1)
