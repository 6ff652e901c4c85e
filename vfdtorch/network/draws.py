"""The random realizations of a batch of runs, which do not depend on the relaying scheme."""

from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.channel.state import ChannelState
from vfdtorch.core.trees import map_tensors


class Draws(NamedTuple):
    """The random realizations of some runs: information bits, channel gains and noise.

    `Link.draw` makes them. Two links that are given the same draws can be compared on common random
    numbers.

    Attributes:
        bits: The source's information bits, [runs, frames, k].
        gains: The true channel gains of the four hops, and their estimates. `gains.by_name()`
            returns them as a `ChannelState`. With one antenna and block fading, `gains` also
            unpacks into `true`, `estimate` and `error_var`.
        relay_noise: The complex noise at the relay that receives each frame, [runs, frames, m], or
            [runs, frames, antennas, m] with several antennas.
        destination_noise: The complex noise at the destination in each slot, [runs, slots, m], or
            [runs, slots, antennas, m] with several antennas.

    Examples:
        The noise has unit variance, and the direct hop's mean power gain is the SNR.

        >>> from vfdtorch import Link
        >>> draws = Link(frames=8).draw(snr_db=10.0, runs=128)
        >>> round(float(draws.destination_noise.var()), 1)
        1.0
        >>> round(10 * float(draws.gains.by_name().direct.true.abs().square().mean().log10()))
        10
    """

    bits: Tensor
    gains: ChannelState
    relay_noise: Tensor
    destination_noise: Tensor

    def to(self, device: torch.device | str) -> "Draws":
        """Return the same draws on another torch device."""
        return map_tensors(lambda x: x.to(device), self)

    def of_runs(self, runs: slice) -> "Draws":
        """Return the draws of a slice of the runs."""
        noise = (self.relay_noise[runs], self.destination_noise[runs])
        return Draws(self.bits[runs], self.gains.of_runs(runs), *noise)


def by_antenna(noise: Tensor) -> Tensor:
    """The noise with an antenna axis: [runs, frames or slots, antennas, m]."""
    return noise if noise.ndim == 4 else noise.unsqueeze(2)
