"""Hardware impairments: a power amplifier at each transmitter, and the noise at each receiver."""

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
    """A mixture of zero-mean complex Gaussians: each component's probability and variance."""

    weights: np.ndarray
    variances: np.ndarray


class NoiseLaw:
    """The base class of non-Gaussian noise distributions, which are Gaussian scale mixtures.

    Each noise sample is complex Gaussian with a variance that is drawn anew for that sample. A
    subclass implements `scale`, which generates the noise, and `mixture`, which describes it to the
    genie-aided detector (`told`). Variances are relative to the unit noise variance of the SNR.

    Examples:
        Noise whose variance is 1 or 9 with equal probability has the mean power 5.

        >>> class TwoLevels(NoiseLaw):
        ...     def scale(self, unit, random):
        ...         return unit * torch.from_numpy(random.choice([1.0, 3.0], tuple(unit.shape)))
        ...     def mixture(self):
        ...         return Mixture(np.array([0.5, 0.5]), np.array([1.0, 9.0]))
        >>> round(TwoLevels().mean_power, 1)
        5.0
    """

    def scale(self, unit: Tensor, random: np.random.Generator) -> Tensor:
        """Turn Gaussian noise into noise of this distribution, with the same shape.

        Args:
            unit: Complex Gaussian samples of variance 1, in any shape.
            random: The NumPy generator from which the variances must be drawn.
        """
        raise NotImplementedError

    def mixture(self) -> Mixture:
        """Return the Gaussian mixture that a detector assumes: `weights` and `variances`."""
        raise NotImplementedError

    @cached_property
    def mean_power(self) -> float:
        """The noise power E|n|^2, which linear estimators need. By default it is sampled once."""
        unit = torch.ones(_PROBE_SAMPLES, dtype=torch.complex128, device="cpu")
        return power(self.scale(unit, np.random.default_rng(0))).mean().item()


@dataclass(frozen=True)
class Impulsive(NoiseLaw):
    """Bernoulli-Gaussian impulsive noise.

    Each sample is CN(0, `variance`) with the probability `chance`, and CN(0, 1) otherwise. The mean
    power is therefore 1 + `chance` (`variance` - 1).

    Args:
        chance: The probability that a sample is hit by an impulse, from 0 to 1.
        variance: The total variance of a sample that is hit, relative to the background noise. It
            is linear, from 1e-3 to 1e8.

    Examples:
        Almost only impulses exceed a power of 10, so that has the probability 0.05 exp(-10 / 100).

        >>> random = np.random.default_rng(0)
        >>> unit = torch.from_numpy(random.normal(0, 0.5**0.5, (200_000, 2)) @ [1, 1j]).cfloat()
        >>> noise = Impulsive(chance=0.05, variance=100).scale(unit, random)
        >>> measured = (noise.abs() ** 2 > 10).float().mean()
        >>> print(f"measured {measured:.3f}, theory {0.05 * math.exp(-0.1):.3f}")
        measured 0.045, theory 0.045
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
    """Heavy-tailed noise with a complex Student's t distribution.

    With nu = `degrees`, the density is (1 + 2 |n|^2 / nu)^(-nu / 2 - 1) / pi.

    Args:
        degrees: The degrees of freedom nu, from 1 to 1e6. Fewer give heavier tails, and many
            approach Gaussian noise of variance 1.

    Examples:
        The tail is P(|n|^2 > t) = (1 + 2 t / nu)^(-nu / 2), which is 1 / 27 for nu = 3 and t = 12.

        >>> random = np.random.default_rng(0)
        >>> unit = torch.from_numpy(random.normal(0, 0.5**0.5, (200_000, 2)) @ [1, 1j])
        >>> noise = Student(degrees=3).scale(unit, random)
        >>> print(f"measured {(noise.abs() ** 2 > 12).float().mean():.3f}, theory {1 / 27:.3f}")
        measured 0.037, theory 0.037
    """

    degrees: float = 3.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "degrees", number("degrees", self.degrees, 1, 1e6))

    def scale(self, unit: Tensor, random: np.random.Generator) -> Tensor:
        shape = self.degrees / 2  # The precision has a gamma distribution of mean 1.
        precision = random.standard_gamma(shape, tuple(unit.shape)) / shape
        return unit * torch.from_numpy(np.maximum(precision, 1e-24) ** -0.5).to(unit.real)

    def mixture(self) -> Mixture:
        """Approximate the distribution by a finite Gaussian mixture.

        The components come from the trapezoid rule over the logarithm of the inverse variance, and
        cover all but about a millionth of the samples.
        """
        shape = self.degrees / 2
        step = 1.4 / math.sqrt(shape + 1)
        logs = step * np.arange(-60, 10)
        weights = np.exp(shape * (logs + 1 - np.exp(logs)))
        kept = weights > 1e-6
        return Mixture(weights[kept] / weights[kept].sum(), np.exp(-logs[kept]))

    @cached_property
    def mean_power(self) -> float:
        """The noise power nu / (nu - 2). It is infinite for 2 degrees of freedom or fewer."""
        return self.degrees / (self.degrees - 2) if self.degrees > 2 else math.inf


@dataclass(frozen=True)
class Impairments(Part):
    """The hardware impairments of every node. By default the hardware is ideal.

    Args:
        amplifier: The power amplifier of every transmitter, such as `Rapp()`, or None for a linear
            one. It may be any function of a complex tensor that keeps the shape and maps zero to
            zero. An amplifier that differs between nodes also has `random_settings` and `drawn`, as
            `Rapp` does.
        noise: The noise distribution at every receiver, such as `Impulsive()`, `Student()` or
            another `NoiseLaw`. None is Gaussian noise of variance 1.
        oscillator: The frequency offset and phase noise of every node, as an `Oscillator`, which
            needs OFDM. None is perfect synchronisation.

    Examples:
        The corner points of 16-QAM have three times the amplitude of the inner points. The
        amplifier compresses that ratio, and its output is scaled back to unit mean power.

        >>> from vfdtorch import qam
        >>> points = qam(16).points
        >>> out = Impairments(amplifier=Rapp(backoff_db=2)).amplify(points, points).abs()
        >>> print(f"ratio {out.max() / out.min():.2f}, mean power {out.square().mean():.2f}")
        ratio 2.45, mean power 1.00
    """

    amplifier: Rapp | None = None
    noise: NoiseLaw | None = None
    oscillator: Oscillator | None = None

    def __post_init__(self) -> None:
        if self.amplifier is not None and not callable(self.amplifier):
            raise SettingError("amplifier", self.amplifier, "must be one such as Rapp(), or null.")
        if self.noise is not None and not isinstance(self.noise, NoiseLaw):
            raise SettingError("noise", self.noise, "must be a NoiseLaw like Impulsive(), or null.")
        if self.oscillator is not None and not isinstance(self.oscillator, Oscillator):
            raise SettingError("oscillator", self.oscillator, "must be an Oscillator(), or null.")

    @cached_property
    def probed(self) -> dict[Any, Any]:
        """A cache of the amplifier's measured gain and distortion, with one entry per waveform."""
        return {}

    @cached_property
    def noise_power(self) -> float:
        """The noise power E|n|^2. An infinite power is replaced by that of the Gaussian mixture.

        That mixture leaves out the largest millionth of the samples.
        """
        if self.noise is None:
            return 1.0
        if math.isfinite(self.noise.mean_power):
            return self.noise.mean_power
        return float(np.dot(*self.noise.mixture()))

    @cached_property
    @on_host()
    def has_memory(self) -> bool:
        """Whether an output sample of the amplifier depends on other samples or on the time."""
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
                "this noise distribution has infinite power, so the error variance of the channel "
                "estimates leaves out the largest millionth of its samples"
            )

    @property
    def random_settings(self) -> int:
        """The number of uniform random numbers that each node draws to set its amplifier."""
        return getattr(self.amplifier, "random_settings", 0)

    def amplifier_of(self, drawn: Tensor | None) -> Callable[[Tensor], Tensor]:
        """Return the amplifier of the nodes that drew the numbers `drawn`, [..., random_settings].

        With None, it returns the amplifier as it was given.
        """
        assert self.amplifier is not None
        return self.amplifier if drawn is None else self.amplifier.drawn(drawn)

    def amplify(self, x: Tensor, points: Tensor, drawn: Tensor | None = None) -> Tensor:
        """Amplify single-carrier symbols and normalise the output, which keeps their shape.

        One complex factor gives equally likely `points` unit mean power and no mean phase shift.

        Args:
            x: The complex symbols to transmit, [..., m].
            points: The ideal constellation points, [order].
            drawn: The uniform numbers that set each node's amplifier, [..., random_settings], or
                None if all nodes have the same amplifier.
        """
        if self.amplifier is None:
            return x
        amplifier = self.amplifier_of(drawn)
        factor = unit_factor(amplifier, self._probe(points))
        return _times(amplifier(x), factor.to(x.device, x.dtype))

    def response(self, points: Tensor, drawn: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the mean output for each constellation point, [..., order], and its variance.

        The variance is the intersymbol interference of an amplifier with memory, and is zero
        without memory. The arguments are those of `amplify`.
        """
        out = self.amplify(self._probe(points), points, drawn)
        if not self.has_memory:
            return out, out.real.new_zeros(())
        in_order = out[..., _shuffled(points.device).argsort()]
        by_point = in_order.unflatten(-1, (-1, len(points)))
        return by_point.mean(-2), by_point.var(-2).mean()

    def _probe(self, points: Tensor) -> Tensor:
        """Return the points, or under memory a long sequence in which each is equally frequent."""
        return points[_shuffled(points.device) % len(points)] if self.has_memory else points

    def draw_noise(self, streams: Streams, quantity: str, shape: tuple[int, ...]) -> Tensor:
        unit = streams.noise(quantity, shape)
        if self.noise is None:
            return unit
        return self.noise.scale(unit, streams.generator(f"variance of {quantity}"))


class ReceiverNoise(NamedTuple):
    """Draws a receiver's noise, for pilots and data, from the named streams of a block."""

    impairments: Impairments
    streams: Streams

    def __call__(self, quantity: str, shape: tuple[int, ...]) -> Tensor:
        return self.impairments.draw_noise(self.streams, quantity, shape)

    @property
    def power(self) -> float:
        return self.impairments.noise_power

    def averaged(self, quantity: str, shape: tuple[int, ...], count: int) -> np.ndarray:
        """Return the sum of `count` noise samples, divided by the square root of `count`."""
        random, law = self.streams.generator(quantity), self.impairments.noise
        if law is None:
            return complex_normal(random, shape)
        count = min(count, _MOST_AVERAGED)
        unit = torch.from_numpy(complex_normal(random, (*shape, count))).to(torch.complex64)
        samples = law.scale(unit, self.streams.generator(f"variance of {quantity}"))
        return samples.sum(-1).numpy().astype(np.complex128) / count**0.5


def unit_factor(amplifier: Callable[[Tensor], Tensor], probe: Tensor) -> Tensor:
    """The factor that gives the amplified `probe` unit power and no mean phase shift."""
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
