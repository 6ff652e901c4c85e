"""The named random streams of a block of runs."""

import math
import struct
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.noise import draw_normal, fill_normal
from vfdtorch.core.backend import on_host

EVALUATION, TRAINING, VALIDATION = range(3)
MAX_SEED = 2**63 - 1
_GOLDEN_STEP = 0x9E3779B97F4A7C15
_MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


class Streams(NamedTuple):
    """The identity of a block of draws, from which each quantity gets its own generator.

    Numpy seeds from all of these numbers, where torch's CPU generator would keep 32 bits.
    `purpose` keeps the draws of training and validation apart from those of any evaluation. With a
    `device`, bits and noise are generated there, and differ from those that the CPU generates.
    """

    seed: int
    snr_db: float
    block: int
    purpose: int = EVALUATION
    device: torch.device | None = None
    prefix: str = ""  # Precedes every stream's name, to give an independent set of draws.
    steered: Mapping[tuple[str, int], np.ndarray] | None = None  # Gains, by prefix and antenna.

    def of_candidate(self, candidate: int) -> "Streams":
        """Return the streams of one of the candidate relays for a frame."""
        return self._replace(prefix=f"candidate {candidate}: ") if candidate else self

    def steer(self, gains: np.ndarray, antenna: int = 0) -> np.ndarray:
        """An antenna's block gains, or those that importance sampling has put in their place."""
        return (self.steered or {}).get((self.prefix, antenna), gains)

    def generator(self, quantity: str) -> np.random.Generator:
        key = struct.unpack("<8I", struct.pack("<QdQQ", self[0], self[1] + 0.0, *self[2:4]))
        return np.random.Generator(np.random.SFC64([*key, *(self.prefix + quantity).encode()]))

    def bits(self, shape: tuple[int, ...]) -> Tensor:
        count = math.prod(shape)
        if self.device is not None:
            return (self.counted("bits", count) < 0).view(torch.uint8).view(shape)
        raw = self.generator("bits").bit_generator.random_raw(-(-count // 64))
        return torch.from_numpy(np.unpackbits(raw.view(np.uint8), count=count)).view(shape)

    @on_host()
    def noise(self, quantity: str, shape: tuple[int, ...]) -> Tensor:
        """Unit complex Gaussian noise. A run's samples do not depend on the runs after it."""
        out, length = torch.empty(shape, dtype=torch.complex64, device=self.device), shape[-1]
        if self.device is not None:
            pairs = self.counted(quantity, out.numel()).view(torch.int32)
            fill_normal(pairs.view(-1, 2 * length), out.view(-1, length))
        else:
            draw_normal(self.generator(quantity).bit_generator, out.view(-1, length))
        return out

    def counted(self, quantity: str, count: int) -> Tensor:
        """Random int64 on the device. Word i is SplitMix64's output for the state key + i step."""
        key = int(self.generator(f"key of {quantity}").integers(-(2**63), 2**63))
        words = torch.arange(count, device=self.device).mul_(_signed(_GOLDEN_STEP)).add_(key)
        for shift, factor in _MIXING:
            words ^= (words >> shift) & (2 ** (64 - shift) - 1)
            words *= _signed(factor)
        return words


def _signed(word: int) -> int:
    return word - 2**64 * (word >= 2**63)


def of_antenna(quantity: str, antenna: int) -> str:
    """The name of a stream. Links with more antennas share the draws of their first ones."""
    return f"{quantity} at antenna {antenna}" if antenna else quantity
