"""A node's received signal, with its channel estimates and its noise variance."""

from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.channel.state import Belief
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise


class Combined(NamedTuple):
    """A `Heard` after antenna combining. `noise_var` includes the error variance of `gain`."""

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
    """A node's received signal y = h x + g z + w, with its estimates of the channel gains.

    Here x is the source's symbol, z the symbol of the relay that sends in the same slot, and w the
    noise. A gain is zero in a slot without its signal. The leading axes are [runs] at a relay and
    [runs, slots] at the destination.

    Attributes:
        samples: The complex samples y, [..., antennas, m].
        source: The estimate of the source's gain h, [..., antennas, m or 1], with its error
            variance.
        other: The estimate of the sending relay's gain g, in the same form.
        noise_var: The noise variance without the estimation errors, [..., 1, m or 1].
        silence: The probability that the relay is silent at a position, [..., 1, 1], or None if the
            node does not know it.

    Examples:
        Maximum-ratio combining of two antennas with the gains 3 and 4j gives the gain 5.
        The symbol here is -1.

        >>> import torch
        >>> from vfdtorch.channel import Belief
        >>> h, zero = torch.tensor([[3], [4j]]), torch.zeros(1, 1)
        >>> heard = Heard(h * -1, Belief(h, zero), Belief(0 * h, zero), noise_var=zero + 1)
        >>> combined = heard.combined()
        >>> round(float(combined.gain.real), 3), round(float(combined.received.real), 3)
        (5.0, -5.0)
    """

    samples: Tensor
    source: Belief
    other: Belief
    noise_var: Tensor
    silence: Tensor | None = None

    @property
    def antennas(self) -> int:
        """The number of receive antennas."""
        return self.samples.shape[-2]

    def combined(self) -> Combined:
        """Return the maximum-ratio combination of the antennas, with tensors [..., m or 1].

        It is matched to the source's gain, or to the relay's in a slot without the source. The
        fields are `received`, `gain`, `noise_var` (with the error variance of `gain`), `other_gain`
        and `other_var` (the error variance of `other_gain`).
        """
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
        """Return the signal after a Householder reflection of the antennas.

        The relay's signal then reaches only the first antenna, and the noise stays white.
        """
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
