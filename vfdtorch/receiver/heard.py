"""What one node has received, and what it believes of the gains and the noise."""

from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.channel.state import Belief
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise


class Combined(NamedTuple):
    """A `Heard` as if it had one antenna, without that axis. `noise_var` has the gain's error."""

    received: Tensor
    gain: Tensor
    noise_var: Tensor
    other_gain: Tensor
    other_var: Tensor

    def as_heard(self) -> "Heard":
        y, gain, noise_var, other_gain, other_var = (x.unsqueeze(-2) for x in self)
        return Heard(
            y, Belief(gain, noise_var.new_zeros(())), Belief(other_gain, other_var), noise_var
        )


class Heard(NamedTuple):
    """The source's signal and a relay's, overlapping. A gain is zero in a slot without its signal.

    Attributes:
        samples: [..., antennas, m].
        source: The source's gain.
        other: That of the relay which sends meanwhile.
        noise_var: [..., 1, m or 1], without the errors of the gains.
        silence: The chance that the relay is silent at a position, [..., 1, 1], if it is known.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> draws = link.draw(10.0, runs=4)
        >>> symbols = link.transmit(draws)
        >>> reception = link.reception(draws, symbols, link.run_relays(draws, symbols).signal)
        >>> reception.antennas.samples.shape
        torch.Size([4, 3, 1, 512])
    """

    samples: Tensor
    source: Belief
    other: Belief
    noise_var: Tensor
    silence: Tensor | None = None

    @property
    def antennas(self) -> int:
        return self.samples.shape[-2]

    def combined(self) -> Combined:
        """By maximum-ratio combining for the source's signal, or else for the relay's."""
        signals = [self.samples, self.source.gain, self.other.gain]
        if self.antennas == 1:
            y, gain, other_gain = (x.squeeze(-2) for x in signals)
        else:
            present = _energy(self.source.gain) > 0
            weights = _direction(torch.where(present, self.source.gain, self.other.gain))
            y, gain, other_gain = (matched(weights, x) for x in signals)
        noise_var = (self.noise_var + self.source.error_var).squeeze(-2)
        return Combined(y, gain, noise_var, other_gain, self.other.error_var.squeeze(-2))

    def aligned(self) -> "Heard":
        """Reflected so that the other relay reaches the first antenna only. Noise stays white."""
        towards = _direction(self.other.gain)
        first = towards[..., :1, :]
        phase = torch.where(first == 0, 1, first.sgn())
        mirror = _direction(torch.cat([first + phase, towards[..., 1:, :]], -2))
        y, gain, other_gain = (
            _reflected(x, mirror, matched(mirror, x).unsqueeze(-2))
            for x in (self.samples, self.source.gain, self.other.gain)
        )
        beliefs = Belief(gain, self.source.error_var), Belief(other_gain, self.other.error_var)
        return Heard(y, *beliefs, self.noise_var, self.silence)


def matched(weights: Tensor, x: Tensor) -> Tensor:
    """The sum of conj(weights) x over the antennas: [..., antennas, m] -> [..., m]."""
    total = x.new_zeros(())
    for weight, part in zip(weights.conj().resolve_conj().unbind(-2), x.unbind(-2), strict=True):
        total = _accumulated(total, weight, part)
    return total


def _energy(gain: Tensor) -> Tensor:
    return power(gain).sum(-2, keepdim=True)


def _direction(gain: Tensor) -> Tensor:
    """A unit vector over the antennas. For a gain of zero it is the first antenna."""
    first = (torch.arange(gain.shape[-2], device=gain.device) == 0)[:, None]
    gain = gain + (first & (_energy(gain) < 1e-30))
    return gain * _energy(gain).rsqrt()


@elementwise("complex")
def _accumulated(total: Tensor, weight: Tensor, x: Tensor) -> Tensor:
    return total + weight * x


@elementwise("complex")
def _reflected(x: Tensor, mirror: Tensor, along: Tensor) -> Tensor:
    return x - mirror * along * 2.0
