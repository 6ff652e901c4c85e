"""The four radio links of a run: their mean SNRs, and what receivers know of their gains."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.backend import elementwise
from vfdtorch.channel.fading import Fading, Rayleigh
from vfdtorch.checks import number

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
    """

    inter_relay: float = 1.0
    source_relay_db: float = 10.6
    relay_destination_db: float = 4.4
    fading: Fading = field(default_factory=Rayleigh)

    def __post_init__(self) -> None:
        object.__setattr__(self, "inter_relay", number("inter_relay", self.inter_relay, 0, 1e4))
        for key in ("source_relay_db", "relay_destination_db"):
            object.__setattr__(self, key, number(key, getattr(self, key), -100, 60))

    def mean_snr(self, snr_db: float, frames: int) -> np.ndarray:
        """Linear, [4, 1, frames]."""
        to_relay = 10 ** (self.source_relay_db / 10)
        ratios = [1, to_relay, 10 ** (self.relay_destination_db / 10), self.inter_relay * to_relay]
        return np.tile(10 ** (snr_db / 10) * np.array(ratios)[:, None, None], frames)

    def gains(self, true: np.ndarray, mean_snr: np.ndarray, pilot_noise: np.ndarray) -> Gains:
        gain = torch.from_numpy(true).to(torch.complex64)
        return Gains(gain, gain, torch.zeros(gain.shape))


@elementwise(complex_out=True)
def superpose(gain: Tensor, x: Tensor, other_gain: Tensor, other: Tensor, noise: Tensor) -> Tensor:
    """What a receiver hears from two transmitters."""
    return gain * x + other_gain * other + noise
