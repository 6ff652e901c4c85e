"""The LMMSE estimate of amplified frames whose gains differ from symbol to symbol.

A relay sends r_l = beta (h x_l + g r_j + n) for the frame l that it heard under frame j, and the
destination hears d x_l + f r_j + w meanwhile. So at each position the r form a Gaussian chain,
and one sweep in each direction gives what a matrix inverse for every position would.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.core.tensors import power
from vfdtorch.core.trees import map_tensors
from vfdtorch.destination.reception import Reception, Relaying


class _Evidence(NamedTuple):
    """A log likelihood of (x, r): 2 Re(x* to_x + r* to_r - x* cross r) - of_x |x|² - of_r |r|²."""

    of_x: Tensor
    of_r: Tensor
    cross: Tensor
    to_x: Tensor
    to_r: Tensor

    def swapped(self) -> "_Evidence":
        return _Evidence(self.of_r, self.of_x, self.cross.conj(), self.to_r, self.to_x)

    def on_x(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """`of_x` and `to_x`, once an r of this prior is summed out."""
        weight = variance / (1 + variance * self.of_r)
        likeliest = mean + weight * (self.to_r - self.of_r * mean)
        precision = (self.of_x - weight * power(self.cross)).clamp(min=0)
        return precision, self.to_x - self.cross * likeliest


def _wide(x: Tensor) -> Tensor:
    """To double precision, since subtracting two strong signals loses too much in single."""
    return x.to(torch.promote_types(x.dtype, torch.float64))


class ChainFilter:
    """Maps the frames' soft symbols to each symbol's unbiased estimate and its error variance."""

    def __init__(self, reception: Reception) -> None:
        assert reception.relaying is not None
        self.slots, self.dtype = reception.slots, reception.antennas.samples.dtype
        self.relaying = map_tensors(_wide, reception.relaying)
        heard = reception.antennas
        noise_var = heard.noise_var + heard.source.error_var + heard.other.error_var
        weight = 1 / _wide(noise_var + (self.relaying.thermal - 1))
        y, d, f = map(_wide, (heard.samples, heard.source.gain, heard.other.gain))
        terms = (power(d), power(f), d.conj() * f, d.conj() * y, f.conj() * y)
        by_slot = zip(*((x * weight).sum(-2).unbind(1) for x in terms), strict=True)
        self.heard = [_Evidence(*x) for x in by_slot]

    def __call__(self, soft: tuple[Tensor, Tensor] | None) -> tuple[Tensor, Tensor]:
        slots, relaying = self.slots, self.relaying
        frames, zero = range(len(slots.source_slots)), self.heard[0].of_x.new_zeros(1, 1)
        linear = 1 + zero if relaying.linear is None else relaying.linear
        distortion = (1 - linear**2).clamp(min=0)
        ones = torch.ones_like(relaying.noise_var[..., :1])
        mean, variance = (0 * ones, ones) if soft is None else map(_wide, soft)
        mean, variance = linear * mean, linear**2 * variance + distortion
        sent = list(zip(mean.unbind(1), variance.unbind(1), strict=True))
        relays = [
            map_tensors(lambda x, i=i: x[:, i], relaying._replace(linear=None)) for i in frames
        ]

        before: list[tuple[Tensor, Tensor]] = []  # The prior of r_j in the slot of frame l.
        forwarded: list[tuple[Tensor, Tensor]] = []
        for frame, slot in enumerate(slots.source_slots):
            beside = slots.relayed_beside(frame)
            before.append((zero, zero) if beside is None else forwarded[beside])
            forwarded.append(_forwarded(self.heard[slot], sent[frame], before[-1], relays[frame]))

        later = {x: self.heard[slot].swapped()[::3] for x, slot in enumerate(slots.relay_slots)}
        found = []
        for frame in reversed(frames):
            whole = _joined(self.heard[slots.source_slots[frame]], later[frame], relays[frame])
            found.append(whole.on_x(*before[frame]))
            if (beside := slots.relayed_beside(frame)) is not None:
                later[beside] = whole.swapped().on_x(*sent[frame])
        precision, matched = (torch.stack(x[::-1], 1) for x in zip(*found, strict=True))
        spread = 1 / precision.clamp(min=1e-12)
        return (matched * (spread / linear)).to(self.dtype), (spread + distortion) / linear**2


def _forwarded(
    heard: _Evidence, x: tuple[Tensor, Tensor], r: tuple[Tensor, Tensor], relay: Relaying
) -> tuple[Tensor, Tensor]:
    """The mean and the variance of what the relay sends, given all slots up to this one."""
    (mean_x, var_x), (mean_r, var_r) = x, r
    sharp_x, sharp_r = 1 + var_x * heard.of_x, 1 + var_r * heard.of_r
    scale = 1 / (sharp_x * sharp_r - var_x * var_r * power(heard.cross))
    cov_x, cov_r = var_x * sharp_r * scale, var_r * sharp_x * scale
    cov = heard.cross * (-var_x * var_r * scale)
    gap_x = heard.to_x - heard.of_x * mean_x - heard.cross * mean_r
    gap_r = heard.to_r - heard.of_r * mean_r - heard.cross.conj() * mean_x
    h, g = relay.gain, relay.other_gain
    mean = h * (mean_x + cov_x * gap_x + cov * gap_r)
    mean = mean + g * (mean_r + cov_r * gap_r + cov.conj() * gap_x)
    variance = power(h) * cov_x + power(g) * cov_r + 2 * (h * cov * g.conj()).real
    return relay.factor * mean, power(relay.factor + 0j) * (variance + relay.noise_var)


def _joined(heard: _Evidence, later: tuple[Tensor, ...], relay: Relaying) -> _Evidence:
    """This slot's evidence, and what later slots say of the signal that the relay hears in it."""
    precision, h, g = power(relay.factor + 0j) * later[0], relay.gain, relay.other_gain
    through_noise = 1 / (1 + precision * relay.noise_var)
    precision, matched = precision * through_noise, relay.factor.conj() * through_noise * later[1]
    terms = (precision * power(h), precision * power(g), precision * h.conj() * g)
    return _Evidence(*map(torch.add, heard, (*terms, h.conj() * matched, g.conj() * matched)))
