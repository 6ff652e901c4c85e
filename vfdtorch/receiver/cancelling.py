"""Subtract the amplifiers' distortion, where time samples mix the symbols as under OFDM."""

from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.channel import Waveform
from vfdtorch.channel.front_end import FrontEnd
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.modem.hypotheses import Hypotheses
from vfdtorch.receiver.detectors import Detector, Scene
from vfdtorch.receiver.soft_symbols import block_mean, by_position, soft_symbols


class Distortion(NamedTuple):
    """What is known of both signals' distortion in the slots at hand: the source's first.

    Attributes:
        mean: [runs, slots, 2, m].
        variance: What remains about it, [runs, slots, 2, m].
    """

    mean: Tensor
    variance: Tensor

    @staticmethod
    def unknown(runs: int, scene: Scene) -> "Distortion":
        mean = scene.points.new_zeros(runs, scene.slots, 2, scene.symbols)
        return Distortion(mean, mean.real)


def cancelled(given: Hypotheses, found: Distortion) -> Hypotheses:
    """The signal model with the distortion's mean subtracted, and its variance added as noise."""
    assert given.other_gain is not None
    gains = (given.gain, given.other_gain)
    y = less(given.y, *gains, *found.mean.to(given.y).split(1, -2))
    noise_var = _more(given.noise_var, *gains, *found.variance.to(given.noise_var).split(1, -2))
    return given._replace(y=y, noise_var=noise_var)


def widened(given: Hypotheses, source: Tensor, other: Tensor) -> Hypotheses:
    """The signal model with distortion of these powers, [..., 1, 1], treated as noise."""
    noise_var = _widened(given.noise_var, given.gain, source.to(given.noise_var))
    if given.other_gain is None:
        return given._replace(noise_var=noise_var)
    other_var = _widened(given.other_var, given.other_gain, other.to(given.noise_var))
    return given._replace(noise_var=noise_var, other_var=other_var)


def remaining(waveform: Waveform, mean: Tensor, variance: Tensor) -> Tensor:
    """The share of a full signal's distortion that its soft symbols leave unknown, [..., m or 1].

    Most distortion is of third order, so it grows as the cube of the power.
    """
    known, unknown = (block_mean(waveform, x) for x in (power(mean), variance))
    return by_position(waveform, (known + unknown) ** 3 - known**3, mean.shape[-1])


@elementwise("complex")
def less(y: Tensor, gain: Tensor, other_gain: Tensor, own: Tensor, other: Tensor) -> Tensor:
    return y - gain * own - other_gain * other


@elementwise()
def _more(noise: Tensor, gain: Tensor, other_gain: Tensor, own: Tensor, other: Tensor) -> Tensor:
    return noise + power(gain) * own + power(other_gain) * other


@elementwise()
def _widened(variance: Tensor, gain: Tensor, distortion: Tensor) -> Tensor:
    return variance + power(gain) * distortion


class _Told(NamedTuple):
    points: Tensor  # [runs, transmitters, order], with Bussgang's gain.
    distortion: Tensor  # [runs, transmitters, 1]
    drawn: Tensor | None
    found: Distortion


class TrueCanceller(Detector):
    """Sends the soft symbols through each node's true amplifier, and subtracts the distortion."""

    def __init__(self, source: FrontEnd, relays: FrontEnd) -> None:
        super().__init__()
        self.source, self.relays = source, relays

    def start(self, runs: int, scene: Scene) -> _Told:
        counts, both = (1, len(scene.points) - 1), (self.source, self.relays)
        points, distortion = (
            torch.cat([x.expand(runs, n, -1) for x, n in zip(each, counts, strict=True)], 1)
            for each in zip(*(x.response() for x in both), strict=True)
        )
        drawn = None if self.source.drawn is None else torch.cat([x.drawn for x in both], 1)  # type: ignore[misc]
        return _Told(points.to(scene.points), distortion, drawn, Distortion.unknown(runs, scene))

    def recall(self, given: Hypotheses, memory: _Told, scene: Scene) -> Hypotheses:
        points, other = (x[..., None].to(given.y) for x in scene.by_slot(memory.points))
        noise_var = given.noise_var + (self.source.impairments.noise_power - 1)
        given = given._replace(points=points, other_points=other, noise_var=noise_var)
        if scene.passes:
            return cancelled(given, memory.found)
        return widened(given, *(x[..., None] for x in scene.by_slot(memory.distortion)))

    def learn(self, given: Hypotheses, memory: _Told, scene: Scene) -> _Told:
        softs, found = soft_symbols(self.recall(given, memory, scene)), []
        drawn = (None, None) if memory.drawn is None else scene.by_slot(memory.drawn)
        by_slot = (scene.by_slot(memory.points), scene.by_slot(memory.distortion), drawn)
        for soft, ideal, points, distortion, own in zip(
            softs, scene.points[:2], *by_slot, strict=True
        ):
            mean, variance = (x.squeeze(-2) for x in soft.moments(ideal))
            sent = _mean_output(self.source._replace(drawn=own), mean, variance)
            linear = (points * ideal.conj()).mean(-1, keepdim=True)
            left = distortion * remaining(scene.waveform, mean, variance)
            found.append((sent - linear * mean, left.expand_as(variance)))
        stacked = (torch.stack(x, -2) for x in zip(*found, strict=True))
        return memory._replace(found=Distortion(*stacked))


def _mean_output(front_end: FrontEnd, mean: Tensor, variance: Tensor) -> Tensor:
    """Averaged over four errors of that variance, a quarter turn apart at every time sample."""
    waveform, symbols = front_end.waveform, mean.shape[-1]
    steady = waveform.from_samples(torch.ones_like(waveform.to_samples(mean[0, 0])), symbols)
    error = steady * by_position(waveform, block_mean(waveform, variance), symbols).sqrt()
    return torch.stack([front_end(mean + error * 1j**turn) for turn in range(4)]).mean(0)
