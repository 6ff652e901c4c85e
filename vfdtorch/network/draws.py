"""All the randomness of a batch of runs, drawn apart from any scheme."""

from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.channel.state import ChannelState
from vfdtorch.core.trees import map_tensors


class Draws(NamedTuple):
    """The bits, the gains and the noise of some runs.

    Attributes:
        bits: [runs, frames, k].
        gains: `gains.by_name()` is the `ChannelState`. With one antenna and one gain a slot,
            `gains` also unpacks into `true`, `estimate` and `error_var`.
        relay_noise: [runs, frames, m], or [runs, frames, antennas, m] with several.
        destination_noise: Likewise, but by slot.

    Examples:
        >>> from vfdtorch import Link
        >>> Link(frames=2).draw(10.0, runs=4).bits.shape
        torch.Size([4, 2, 512])
    """

    bits: Tensor
    gains: ChannelState
    relay_noise: Tensor
    destination_noise: Tensor

    def to(self, device: torch.device | str) -> "Draws":
        return map_tensors(lambda x: x.to(device), self)

    def of_runs(self, runs: slice) -> "Draws":
        noise = (self.relay_noise[runs], self.destination_noise[runs])
        return Draws(self.bits[runs], self.gains.of_runs(runs), *noise)


def by_antenna(noise: Tensor) -> Tensor:
    """[runs, frames or slots, antennas, m]."""
    return noise if noise.ndim == 4 else noise.unsqueeze(2)
