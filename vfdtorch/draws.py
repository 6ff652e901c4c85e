"""All the randomness of a batch of runs, drawn apart from any scheme."""

import math
import struct
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.links import Gains

EVALUATION, TRAINING, VALIDATION = range(3)


class Draws(NamedTuple):
    """`bits` is [runs, frames, k]. The noise is [runs, frames, m] and [runs, frames + 1, m]."""

    bits: Tensor
    gains: Gains
    relay_noise: Tensor
    destination_noise: Tensor

    def to(self, device: torch.device | str) -> "Draws":
        gains = Gains(*(x.to(device) for x in self.gains))
        return Draws(self.bits.to(device), gains, *(x.to(device) for x in self[2:]))


class Streams(NamedTuple):
    """The identity of a block of draws, from which each quantity gets its own generator.

    Numpy seeds from all of these numbers, where torch's CPU generator would keep 32 bits.
    `purpose` keeps training and validation off every draw that an evaluation can meet.
    """

    seed: int
    snr_db: float
    block: int
    purpose: int = EVALUATION

    def generator(self, quantity: str) -> np.random.Generator:
        words = struct.unpack("<8I", struct.pack("<QdQQ", self[0], self[1] + 0.0, *self[2:]))
        return np.random.Generator(np.random.SFC64([*words, *quantity.encode()]))

    def bits(self, shape: tuple[int, ...]) -> Tensor:
        count = math.prod(shape)
        raw = self.generator("bits").bit_generator.random_raw(-(-count // 64))
        return torch.from_numpy(np.unpackbits(raw.view(np.uint8), count=count)).view(shape)

    def noise(self, quantity: str, shape: tuple[int, ...]) -> Tensor:
        """Unit complex Gaussian noise. A run's samples do not depend on the runs after it."""
        source = self.generator(quantity).bit_generator
        out = torch.empty(shape, dtype=torch.complex64)
        for tile in out.view(-1).split(_TILE):
            words = torch.from_numpy(source.random_raw(len(tile)).view(np.int32))
            tile.copy_(_box_muller(words.float().view(-1, 2)))
        return out


_TILE = 1 << 15  # Fits the cache.


def _box_muller(words: Tensor) -> Tensor:
    """Pairs of uniform 32-bit integers -> complex normals, with tails to a power of 22."""
    radius = words[:, 0].abs().add_(0.5).mul_(2.0**-31).log_().neg_().sqrt_()
    angle = words[:, 1] * (math.pi * 2.0**-31)
    return torch.complex(radius * angle.cos(), radius * angle.sin())
