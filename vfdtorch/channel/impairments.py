"""Rough hardware: an amplifier at each transmitter, and a noise law at each receiver."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.amplifiers import Rapp as Rapp
from vfdtorch.channel.fading import complex_normal
from vfdtorch.channel.oscillator import Oscillator
from vfdtorch.channel.streams import Streams
from vfdtorch.core.backend import on_host
from vfdtorch.core.checks import SettingError, number
from vfdtorch.core.identity import is_ours
from vfdtorch.core.part import Need, Part, needs, stated
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.core.tensors import power, tensor_cache
from vfdtorch.kernels.elementwise import elementwise

_PROBE_SAMPLES = 1 << 18
_PROBE_SYMBOLS = 1 << 13
_MOST_AVERAGED = 256  # A sum of more pilots has the same power, and is about as Gaussian.


class Mixture(NamedTuple):
    """Complex Gaussians of these variances, with these probabilities."""

    weights: np.ndarray
    variances: np.ndarray


class NoiseLaw:
    """Complex Gaussian noise whose variance is drawn anew for each sample.

    `scale` turns unit Gaussian samples into this law. `mixture` gives the weights and variances
    that the `told` detector assumes.

    Examples:
        >>> law: NoiseLaw = Impulsive(chance=0.5, variance=9)
        >>> law.mixture().variances
        array([1., 9.])
    """

    def scale(self, unit: Tensor, random: np.random.Generator) -> Tensor:
        """Turn Gaussian noise of variance 1 into this law's."""
        raise NotImplementedError

    def mixture(self) -> Mixture:
        """The law as a detector takes it."""
        raise NotImplementedError

    @cached_property
    def mean_power(self) -> float:
        """E|n|^2, which linear estimators need. A law that does not state it is sampled once."""
        unit = torch.ones(_PROBE_SAMPLES, dtype=torch.complex128, device="cpu")
        return power(self.scale(unit, np.random.default_rng(0))).mean().item()


@dataclass(frozen=True)
class Impulsive(NoiseLaw):
    """Each sample has the total `variance` with that `chance`, and otherwise variance 1.

    Args:
        chance: Of an impulse, at each sample.
        variance: Of a sample with an impulse.

    Examples:
        >>> Impulsive(chance=0.05, variance=100).mixture().weights
        array([0.95, 0.05])
    """

    chance: float = 0.05
    variance: float = 100.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "chance", number("chance", self.chance, 0, 1))
        object.__setattr__(self, "variance", number("variance", self.variance, 1e-3, 1e8))

    def scale(self, unit: Tensor, random: np.random.Generator) -> Tensor:
        raw = random.bit_generator.random_raw(-(-unit.numel() // 2))
        words = torch.from_numpy(raw.view(np.int32)[: unit.numel()]).view(unit.shape)
        bound = torch.tensor((2 * self.chance - 1) * 2.0**31 + 512 * (self.chance == 1))
        return _struck(unit, words.to(unit.device), bound, torch.tensor(self.variance**0.5))

    def mixture(self) -> Mixture:
        return Mixture(np.array([1 - self.chance, self.chance]), np.array([1, self.variance]))

    @cached_property
    def mean_power(self) -> float:
        return 1 + self.chance * (self.variance - 1)


@elementwise("complex")
def _struck(unit: Tensor, words: Tensor, bound: Tensor, size: Tensor) -> Tensor:
    return unit * size.where(words < bound, 1.0)


@dataclass(frozen=True)
class Student(NoiseLaw):
    """The density (1 + 2 |n|^2 / nu)^(-nu / 2 - 1) / pi, with nu = `degrees`.

    Args:
        degrees: nu. Fewer give heavier tails.

    Examples:
        >>> round(Student(3).mixture().weights.sum().item(), 9)
        1.0
    """

    degrees: float = 3.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "degrees", number("degrees", self.degrees, 1, 1e6))

    def scale(self, unit: Tensor, random: np.random.Generator) -> Tensor:
        shape = self.degrees / 2  # The precision has a gamma law of mean 1.
        precision = random.standard_gamma(shape, tuple(unit.shape)) / shape
        return unit * torch.from_numpy(np.maximum(precision, 1e-24) ** -0.5).to(unit.real)

    def mixture(self) -> Mixture:
        """The trapezoid rule on the log precision, over all but a millionth of the samples."""
        shape = self.degrees / 2
        step = 1.4 / math.sqrt(shape + 1)
        logs = step * np.arange(-60, 10)
        weights = np.exp(shape * (logs + 1 - np.exp(logs)))
        kept = weights > 1e-6
        return Mixture(weights[kept] / weights[kept].sum(), np.exp(-logs[kept]))

    @cached_property
    def mean_power(self) -> float:
        """It is infinite for 2 degrees or fewer."""
        return self.degrees / (self.degrees - 2) if self.degrees > 2 else math.inf


@dataclass(frozen=True)
class Impairments(Part):
    """What every node suffers from. None is a linear amplifier, or Gaussian noise.

    Args:
        amplifier: Any function of a complex tensor that keeps zero at zero, such as `Rapp()`.
            One that differs between nodes has `random_settings` and `drawn`, as `Rapp` does.
        noise: `Impulsive()`, `Student()` or another `NoiseLaw`.
        oscillator: `Oscillator()`, for nodes whose clocks run free. It needs OFDM.

    Examples:
        >>> from vfdtorch import qam
        >>> points = qam(16).points
        >>> round(Impairments(Rapp()).amplify(points, points).abs().square().mean().item(), 6)
        1.0
    """

    amplifier: Rapp | None = None
    noise: NoiseLaw | None = None
    oscillator: Oscillator | None = None

    def __post_init__(self) -> None:
        if self.amplifier is not None and not callable(self.amplifier):
            raise SettingError("amplifier", self.amplifier, "must be one such as Rapp(), or null.")
        if self.noise is not None and not isinstance(self.noise, NoiseLaw):
            raise SettingError("noise", self.noise, "must be a law such as Impulsive(), or null.")
        if self.oscillator is not None and not isinstance(self.oscillator, Oscillator):
            raise SettingError("oscillator", self.oscillator, "must be an Oscillator(), or null.")

    @cached_property
    def probed(self) -> dict[Any, Any]:
        """What has been measured of the amplifier so far, by waveform."""
        return {}

    @cached_property
    def noise_power(self) -> float:
        """E|n|^2. Where that is infinite, it leaves out the largest millionth of the samples."""
        if self.noise is None:
            return 1.0
        if math.isfinite(self.noise.mean_power):
            return self.noise.mean_power
        return float(np.dot(*self.noise.mixture()))

    @cached_property
    @on_host()
    def has_memory(self) -> bool:
        """Whether the amplifier's output at one sample depends on other samples, or on the time."""
        if self.amplifier is None:
            return False
        x = torch.from_numpy(complex_normal(np.random.default_rng(0), (256,)))
        with seeded_globals(np.random.default_rng(0), x.device):
            ahead = self.amplifier(x)
        with seeded_globals(np.random.default_rng(0), x.device):
            return not torch.allclose(ahead, self.amplifier(x.flip(0)).flip(0), 1e-4, 1e-6)

    @property
    def needs(self) -> frozenset[Need]:
        on_samples = self.oscillator is not None or needs(self.amplifier, Need.OFDM)
        return frozenset({Need.OFDM} if on_samples else ())

    @property
    def data_files(self) -> dict[str, str]:
        return getattr(self.amplifier, "data_files", {})

    def refusal(self, link: Any) -> str:
        if self.amplifier is None or is_ours(type(self.amplifier)):
            return ""
        name = f"the amplifier {getattr(self.amplifier, '__name__', type(self.amplifier).__name__)}"
        x = torch.from_numpy(complex_normal(np.random.default_rng(0), (256,)))
        with seeded_globals(np.random.default_rng(0), x.device), torch.no_grad():
            out, of_silence = self.amplifier(x), self.amplifier(0 * x)
        if not isinstance(out, Tensor) or out.shape != x.shape:
            return f"{name} must return a tensor of its input's shape"
        if not out.isfinite().all() or not out.any():
            return f"{name} must return finite samples that are not all zero"
        meets_zeros = link.waveform.mixes_symbols or self.has_memory
        if meets_zeros and not of_silence.isfinite().all():
            return f"{name} returns NaN for an input of zero, which a silent relay gives it"
        return ""

    def cautions(self, link: Any) -> Iterator[str]:
        yield from stated(self.amplifier, "cautions")(link)
        if link.estimates_gains and self.noise is not None and math.isinf(self.noise.mean_power):
            yield (
                "this noise law has infinite power, so the error that the pilots state leaves out "
                "the largest millionth of its samples"
            )

    @property
    def random_settings(self) -> int:
        """How many uniform numbers each node draws for its amplifier."""
        return getattr(self.amplifier, "random_settings", 0)

    def amplifier_of(self, drawn: Tensor | None) -> Callable[[Tensor], Tensor]:
        """That of the nodes which drew these numbers, [..., random_settings]."""
        assert self.amplifier is not None
        return self.amplifier if drawn is None else self.amplifier.drawn(drawn)

    def amplify(self, x: Tensor, points: Tensor, drawn: Tensor | None = None) -> Tensor:
        """One factor gives symbols on these `points` unit mean power and no mean rotation."""
        if self.amplifier is None:
            return x
        amplifier = self.amplifier_of(drawn)
        factor = unit_factor(amplifier, self._probe(points))
        return _times(amplifier(x), factor.to(x.device, x.dtype))

    def response(self, points: Tensor, drawn: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The mean output for each point, and the power that other symbols add around it."""
        out = self.amplify(self._probe(points), points, drawn)
        if not self.has_memory:
            return out, out.real.new_zeros(())
        in_order = out[..., _shuffled(points.device).argsort()]
        by_point = in_order.unflatten(-1, (-1, len(points)))
        return by_point.mean(-2), by_point.var(-2).mean()

    def _probe(self, points: Tensor) -> Tensor:
        """The points, or for an amplifier with memory a long sequence that has each as often."""
        return points[_shuffled(points.device) % len(points)] if self.has_memory else points

    def draw_noise(self, streams: Streams, quantity: str, shape: tuple[int, ...]) -> Tensor:
        unit = streams.noise(quantity, shape)
        if self.noise is None:
            return unit
        return self.noise.scale(unit, streams.generator(f"variance of {quantity}"))


class ReceiverNoise(NamedTuple):
    """The noise that pilots meet, from the named streams of a block."""

    impairments: Impairments
    streams: Streams

    def __call__(self, quantity: str, shape: tuple[int, ...]) -> Tensor:
        return self.impairments.draw_noise(self.streams, quantity, shape)

    @property
    def power(self) -> float:
        return self.impairments.noise_power

    def averaged(self, quantity: str, shape: tuple[int, ...], count: int) -> np.ndarray:
        """The sum of `count` samples over the root of their number."""
        random, law = self.streams.generator(quantity), self.impairments.noise
        if law is None:
            return complex_normal(random, shape)
        count = min(count, _MOST_AVERAGED)
        unit = torch.from_numpy(complex_normal(random, (*shape, count))).to(torch.complex64)
        samples = law.scale(unit, self.streams.generator(f"variance of {quantity}"))
        return samples.sum(-1).numpy().astype(np.complex128) / count**0.5


def unit_factor(amplifier: Callable[[Tensor], Tensor], probe: Tensor) -> Tensor:
    """What gives the output for `probe` unit power and no mean rotation."""
    out = amplifier(probe)
    by_node = out.ndim > 1
    return (out.conj() * probe).mean(-1, by_node).sgn() / power(out).mean(-1, by_node).sqrt()


@tensor_cache
def _shuffled(device: torch.device) -> Tensor:
    order = np.argsort(np.random.PCG64(0).random_raw(_PROBE_SYMBOLS), kind="stable")
    return torch.from_numpy(order).to(device)


@elementwise("complex")
def _times(x: Tensor, factor: Tensor) -> Tensor:
    return x * factor
