"""The named random streams of a block of runs."""

import math
import struct
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.noise import fill_normal

EVALUATION, TRAINING, VALIDATION = range(3)
MAX_SEED = 2**63 - 1
_TILE = 1 << 16  # Fits the cache.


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
        out, length = torch.empty(shape, dtype=torch.complex64), shape[-1]
        for tile in out.view(-1, length).split(max(1, _TILE // length)):
            words = source.random_raw(tile.numel()).view(np.int32).reshape(-1, 2 * length)
            fill_normal(torch.from_numpy(words), tile)
        return out


def of_antenna(quantity: str, antenna: int) -> str:
    """The name of a stream. Links with more antennas share the draws of their first ones."""
    return f"{quantity} at antenna {antenna}" if antenna else quantity
