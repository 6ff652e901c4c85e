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
from vfdtorch.channel.noise_laws import Impulsive as Impulsive
from vfdtorch.channel.noise_laws import Mixture as Mixture
from vfdtorch.channel.noise_laws import NoiseLaw as NoiseLaw
from vfdtorch.channel.noise_laws import Student as Student
from vfdtorch.channel.oscillator import Oscillator
from vfdtorch.channel.streams import Streams
from vfdtorch.core.backend import on_host
from vfdtorch.core.checks import SettingError
from vfdtorch.core.identity import is_ours
from vfdtorch.core.part import Need, Part, needs, stated
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.core.tensors import power, tensor_cache
from vfdtorch.kernels.elementwise import elementwise

_PROBE_SYMBOLS = 1 << 13
_MOST_AVERAGED = 256  # A sum of more pilots has the same power, and is about as Gaussian.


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
