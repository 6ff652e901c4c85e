"""The four radio links of a run: their mean SNRs, and what receivers know of their gains."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.backend import elementwise
from vfdtorch.channel.fading import Fading, Rayleigh
from vfdtorch.channel.geometry import Geometry
from vfdtorch.checks import SettingError, integer, number

# The first axis of every [4, runs, frames] array. Entry l is the link in the slot in which
# frame l crosses it: slot l from the source, and slot l + 1 from a relay.
DIRECT, TO_RELAY, FROM_RELAY, BETWEEN_RELAYS = range(4)


class Gains(NamedTuple):
    """[4, runs, frames] each, with the transmit power included."""

    true: Tensor
    estimate: Tensor
    error_var: Tensor


@dataclass(frozen=True)
class Channel:
    """Independent block fades, new each slot. Link gains are relative to the direct link.

    `inter_relay` is the mean SNR between the relays over that from the source to a relay.
    A `geometry` replaces the gains in dB, and `inter_relay` then multiplies the gain that it
    gives between the relays. With `pilots`, receivers know each gain only by its LMMSE estimate
    from that many pilot symbols.
    """

    inter_relay: float = 1.0
    source_relay_db: float = 10.6
    relay_destination_db: float = 4.4
    fading: Fading = field(default_factory=Rayleigh)
    pilots: int | None = None
    geometry: Geometry | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "inter_relay", number("inter_relay", self.inter_relay, 0, 1e4))
        for key in ("source_relay_db", "relay_destination_db"):
            object.__setattr__(self, key, number(key, getattr(self, key), -100, 60))
            if self.geometry is not None and getattr(self, key) != getattr(Channel, key):
                raise SettingError(key, getattr(self, key), "cannot be set beside a geometry.")
        if not isinstance(self.fading, Fading):
            raise SettingError("fading", self.fading, "must be a law such as Rician(k_factor=3).")
        if self.pilots is not None:
            object.__setattr__(self, "pilots", integer("pilots", self.pilots, 1, 10**6))

    def mean_snr(self, snr_db: float, frames: int) -> np.ndarray:
        """Linear, [4, 1, frames]."""
        if self.geometry is None:
            levels = [0, self.source_relay_db, self.relay_destination_db, self.source_relay_db]
            ratios = np.tile(10 ** (np.array(levels)[:, None] / 10), 2)
        else:
            ratios = self.geometry.gains()
        ratios[BETWEEN_RELAYS] *= self.inter_relay
        return 10 ** (snr_db / 10) * ratios[:, None, np.arange(frames) % 2]

    def gains(self, true: np.ndarray, mean_snr: np.ndarray, pilot_noise: np.ndarray) -> Gains:
        """`pilot_noise` is unit complex noise. Each link's pilots are free of interference."""
        gain = torch.from_numpy(true).to(torch.complex64)
        if self.pilots is None:
            return Gains(gain, gain, torch.zeros(gain.shape))
        error_var = mean_snr / (self.pilots * mean_snr + 1)
        estimate = self.pilots * error_var * (true + pilot_noise / self.pilots**0.5)
        return Gains(
            gain,
            torch.from_numpy(estimate).to(gain.dtype),
            torch.from_numpy(error_var).float().expand(gain.shape),
        )


@elementwise("complex")
def superpose(gain: Tensor, x: Tensor, other_gain: Tensor, other: Tensor, noise: Tensor) -> Tensor:
    """What a receiver hears from two transmitters."""
    return gain * x + other_gain * other + noise
