"""The impairments and the moving channel, against their closed forms."""

import cmath
import math

import numpy as np
import pytest
import torch
from scipy.special import j0

from vfdtorch import Link, qam, use_backend
from vfdtorch.channel import Impairments, Impulsive, MobileChannel, Rapp, Student
from vfdtorch.channel.streams import Streams
from vfdtorch.coding import Uncoded
from vfdtorch.core.tensors import power


@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_rapp_follows_its_formula(backend):
    x = torch.tensor([0, 0.1j, 0.7 - 0.7j, -1.5, 40 + 3j], dtype=torch.complex128)
    with use_backend(backend):
        found = Rapp(3, 1.5, -40)(x)
    for given, out in zip(x.tolist(), found.tolist(), strict=True):
        a = abs(given) / 10 ** (3 / 20)
        turn = cmath.exp(1j * math.radians(-40) * 2 * a * a / (1 + a * a))
        assert out == pytest.approx(given * (1 + a**3) ** (-1 / 3) * turn, abs=1e-9)


def test_the_amplified_constellation_has_unit_power_and_no_mean_rotation():
    points = qam(16).points
    out = Impairments(Rapp()).amplify(points, points)
    assert power(out).mean().item() == pytest.approx(1)
    assert (out * points.conj()).mean().angle().item() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        (Impulsive(), lambda t: 0.95 * math.exp(-t) + 0.05 * math.exp(-t / 100)),
        (Student(3), lambda t: (1 + 2 * t / 3) ** -1.5),
        (Student(8), lambda t: (1 + t / 4) ** -4),
    ],
)
def test_a_noise_law_and_its_mixture_have_the_right_tail(law, tail):
    powers = power(Impairments(noise=law).draw_noise(Streams(0, 0, 0), "relay", (400, 1000)))
    weights, variances = law.mixture()
    for t in (0.2, 1, 4, 20, 100):
        error = 4 * math.sqrt(tail(t) / powers.numel())
        assert (powers > t).double().mean().item() == pytest.approx(tail(t), abs=error)
        assert weights @ np.exp(-t / variances) == pytest.approx(tail(t), rel=0.01, abs=2e-6)


def test_a_moving_gain_has_the_bessel_correlation_and_its_estimate_the_stated_error():
    link = Link(channel=MobileChannel(doppler=2, pilot_spacing=16), code=Uncoded(128))
    true, belief = link.draw(10.0, 1000).gains.direct
    places = np.array([i + 2 * (i // 16 + 1) for i in range(64)])
    found = (true * true[..., :1].conj()).mean((0, 1, 2)).numpy() / 10
    np.testing.assert_allclose(found, j0(2 * np.pi * 2 * (places - 2) / 74), atol=0.03)
    errors = power(true - belief.gain).mean((0, 1, 2))
    torch.testing.assert_close(errors, belief.error_var.mean((0, 1, 2)), rtol=0.04, atol=0)
    assert (true[:, 1:] * true[:, :-1].conj()).mean().abs() < 0.15
