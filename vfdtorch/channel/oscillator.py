"""Free-running oscillators: a frequency offset and phase noise at every node."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.amplifiers import turned
from vfdtorch.channel.streams import Streams
from vfdtorch.channel.timetable import Timetable
from vfdtorch.core.checks import number
from vfdtorch.core.tensors import constant
from vfdtorch.kernels.elementwise import elementwise

_ROUNDER = 1.5 * 2**23  # Adding it rounds a single-precision number to a whole one.


@dataclass(frozen=True)
class Oscillator:
    """The transmitter's phase less the receiver's turns the time samples. It needs OFDM.

    Args:
        offset: Each node draws a frequency offset for the run, uniform within plus and minus this
            many subcarrier spacings.
        linewidth: The 3 dB linewidth of each node's Wiener phase noise, in subcarrier spacings.
            Its variance grows by 2 pi `linewidth` in the useful length of a symbol.

    Examples:
        >>> round(10 * math.log10(Oscillator().leakage))  # In dB.
        -25
    """

    offset: float = 0.02
    linewidth: float = 0.001

    def __post_init__(self) -> None:
        object.__setattr__(self, "offset", number("offset", self.offset, 0, 0.45))
        object.__setattr__(self, "linewidth", number("linewidth", self.linewidth, 0, 0.5))

    @property
    def drift(self) -> float:
        """The variance of the phase that a hop's offset adds in one useful length."""
        return (2 * math.pi * self.offset) ** 2 * 2 / 3

    @property
    def diffusion(self) -> float:
        """The variance that the phase noise of a hop's two ends adds in one useful length."""
        return 4 * math.pi * self.linewidth

    @property
    def leakage(self) -> float:
        """About the mean share of a subcarrier's power that falls on the others."""
        return 1 - math.exp(-self.drift / 12 - self.diffusion / 6)

    def rotations(
        self, streams: Streams, timetable: Timetable, relay: Tensor, ofdm: Any, symbols: int
    ) -> list[Tensor]:
        """exp(j phase) on each hop, [runs, frames, `symbols`, subcarriers], at K samples a symbol.

        Paths have a new, uniform phase in every slot. So where a slot's phase starts is no matter.
        """
        runs, count = len(relay), ofdm.subcarriers
        names = ("source", "destination", *(f"relay {i}" for i in range(int(relay.max()) + 1)))
        drawn = [streams.generator(f"offset of {x}").uniform(-1, 1, runs) for x in names]
        offsets = torch.from_numpy(np.stack(drawn, 1) * 2 * np.pi * self.offset / count).float()
        steps = torch.ones(symbols, count)
        steps[:, 0] += count * ofdm.prefix  # The phase runs on through the prefix.
        elapsed, spread = (
            steps.flatten().cumsum(0),
            (steps.flatten() * self.diffusion / count).sqrt(),
        )

        def phases(name: str, first: Tensor, second: Tensor) -> list[Tensor]:
            """Of two nodes with these offsets in each slot, from one complex stream."""
            unit = streams._replace(device=None).noise(name, (runs, timetable.slots, len(elapsed)))
            walk = unit.mul_(spread).cumsum_(-1)
            pairs = ((walk.real, first), (walk.imag, second))
            return [torch.addcmul(x, y[..., None], elapsed) for x, y in pairs]

        own = offsets[:, 2:].gather(1, relay)
        source, destination = phases("phase noise", offsets[:, :1], offsets[:, 1:2])
        listener, sender = phases(
            "phase noise of relays", timetable.from_source(own), timetable.from_relay(own)
        )
        by_source, by_relay = timetable.source_copy, timetable.relay_copy
        ends = [(by_source(source), by_source(x)) for x in (destination, listener)]
        ends += [(by_relay(sender), by_relay(x)) for x in (destination, listener)]
        axes = constant((1, 1j), torch.complex64, source.device)
        return [_turn(a, b, *axes).unflatten(-1, (symbols, count)) for a, b in ends]


@elementwise("complex")
def _turn(sender: Tensor, receiver: Tensor, one: Tensor, j: Tensor) -> Tensor:
    """exp(j (sender - receiver)), for phases in single precision."""
    cycles = (sender - receiver) * (0.5 / math.pi)
    whole = (cycles + _ROUNDER) - _ROUNDER
    return turned(one, j, 1.0, (cycles - whole) * math.pi)
