"""The basis functions with which the adaptive detector models a transmitter's hardware."""

from dataclasses import replace

import torch
from torch import Tensor

from vfdtorch.channel import Waveform
from vfdtorch.core.part import Trait, provides
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.receiver.soft_symbols import block_mean

# The kinds of function. Each has a trainable prior for the size of its coefficients.
GAIN, CURVE, IMAGE, OWN, MEMORY = range(5)
_MOST_OWN_POINTS = 16
_OVERSAMPLING = 2  # At this rate no distortion of third order folds into the band.


def point_functions(points: Tensor, widths: Tensor) -> tuple[Tensor, list[int]]:
    """Offsets of the points, [transmitters, order] -> [transmitters, n, order], and their kinds.

    They are a gain, curves of the amplitude, a mirror image, and each point's own offset.
    """
    x = points.unsqueeze(1)
    curves = torch.exp(-power(x) / widths[:, None])
    curves = x * (curves - (curves * power(x)).mean(-1, keepdim=True))
    functions, kinds = [x, curves, x.conj()], [GAIN, *[CURVE] * len(widths), IMAGE]
    if (order := points.shape[-1]) <= _MOST_OWN_POINTS:
        own = torch.eye(order, dtype=points.dtype, device=points.device)
        functions, kinds = [*functions, own.expand(len(points), -1, -1)], kinds + [OWN] * order
    return torch.cat(functions, 1), kinds


def sample_kinds(widths: Tensor) -> list[int]:
    """The kind of each function that `sample_functions` returns."""
    return [GAIN, *[CURVE] * len(widths), IMAGE, *[MEMORY] * 4]


def sample_functions(waveform: Waveform, mean: Tensor, variance: Tensor, widths: Tensor) -> Tensor:
    """The expected output of each function, for soft symbols [..., 1, m]: [..., n, m].

    A curve is x exp(-|x|^2 / s) at the time samples, less its linear part. The functions for
    memory tilt and bend the middle curve's spectrum, and move its envelope against the signal.
    """
    if provides(waveform, Trait.OFDM) and waveform.oversampling > _OVERSAMPLING:  # type: ignore[attr-defined]
        waveform = replace(waveform, oversampling=_OVERSAMPLING)  # type: ignore[type-var]
    symbols, doubt = mean.shape[-1], block_mean(waveform, variance).unsqueeze(-1)
    samples = waveform.to_samples(mean).unflatten(-1, (doubt.shape[-2], -1))
    s = widths[:, None, None]
    sizes = _curve(samples, (s / (s + doubt)) ** 2, -1 / (s + doubt), (s / (s + 1)) ** 2)
    middle = sizes[..., len(widths) // 2, None, :, :]
    moved = middle.roll(1, -1) - middle.roll(-1, -1)
    bent = middle.roll(1, -1) + middle.roll(-1, -1) - 2 * middle
    shaped = waveform.from_samples(
        (samples * torch.cat([sizes, moved, bent], -3)).flatten(-2), symbols
    )
    count = getattr(waveform, "subcarriers", symbols)
    tilt = (torch.arange(symbols, device=mean.device) % count) * (2 / count) - 1
    curve = shaped[..., len(widths) // 2, None, :]
    image = waveform.from_samples(samples.conj().flatten(-2), symbols)
    functions = [
        mean,
        shaped[..., :-2, :],
        image,
        shaped[..., -2:, :],
        curve * tilt,
        curve * tilt**2,
    ]
    return torch.cat(functions, -2)


def curve_products(widths: Tensor) -> Tensor:
    """E[f_a conj(f_b)] of the curves for a Gaussian input of unit power, [curves, curves]."""
    linear = (widths / (widths + 1)) ** 2
    return (1 + 1 / widths + 1 / widths[:, None]) ** -2 - linear * linear[:, None]


@elementwise()
def _curve(x: Tensor, height: Tensor, slope: Tensor, linear: Tensor) -> Tensor:
    return height * (power(x) * slope).exp() - linear
