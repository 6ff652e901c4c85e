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
    """Carrier frequency offset and Wiener phase noise at every node. It needs OFDM.

    A hop's time samples are multiplied by exp(j theta), where theta is the transmitter's phase
    minus the receiver's. This causes a common phase error and inter-carrier interference (ICI).

    Args:
        offset: The largest frequency offset of a node, in subcarrier spacings from 0 to 0.45. Each
            node draws its offset once per run, uniformly between minus and plus this value.
        linewidth: The 3 dB linewidth of each node's phase noise, in subcarrier spacings from 0 to
            0.5. A node's phase variance grows by 2 pi `linewidth` in one useful symbol length.

    Examples:
        An offset of e subcarrier spacings between two nodes turns the share 1 - sinc(e)^2 of the
        power into ICI. `leakage` approximates the mean of that share.

        >>> sender, receiver = np.random.default_rng(0).uniform(-0.05, 0.05, (2, 1_000_000))
        >>> exact = np.mean(1 - np.sinc(sender - receiver) ** 2)
        >>> print(f"{Oscillator(offset=0.05, linewidth=0).leakage:.4f}, exact {exact:.4f}")
        0.0055, exact 0.0055
    """

    offset: float = 0.02
    linewidth: float = 0.001

    def __post_init__(self) -> None:
        object.__setattr__(self, "offset", number("offset", self.offset, 0, 0.45))
        object.__setattr__(self, "linewidth", number("linewidth", self.linewidth, 0, 0.5))

    @property
    def drift(self) -> float:
        """The phase variance in rad^2 that a hop's frequency offset adds in one useful symbol."""
        return (2 * math.pi * self.offset) ** 2 * 2 / 3

    @property
    def diffusion(self) -> float:
        """The phase variance in rad^2 that both nodes' phase noise adds in one useful symbol."""
        return 4 * math.pi * self.linewidth

    @property
    def leakage(self) -> float:
        """The approximate mean share of a subcarrier's power that leaks to other subcarriers."""
        return 1 - math.exp(-self.drift / 12 - self.diffusion / 6)

    def rotations(
        self, streams: Streams, timetable: Timetable, relay: Tensor, ofdm: Any, symbols: int
    ) -> list[Tensor]:
        """Draw exp(j theta) for each hop, at K time samples per OFDM symbol.

        The channel has a new uniform phase in every slot, so a slot's initial phase does not
        matter.

        Args:
            streams: The random streams of this block of runs.
            timetable: The slots in which the source and the relays send.
            relay: The index of the relay that forwards each frame, [runs, frames].
            ofdm: The link's `Ofdm` waveform, with K subcarriers.
            symbols: The number of OFDM symbols in a slot, pilots included.

        Returns:
            Four complex tensors, each [runs, frames, OFDM symbols, K].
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
            """The phases of two nodes with these offsets, from one complex noise stream."""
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
