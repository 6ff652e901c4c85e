import itertools
import math

import pytest
import torch

from vfdtorch import demap, qam, use_backend
from vfdtorch.modem import detect


def normal(*shape):
    return torch.randn(*shape, dtype=torch.complex128)


def enumerate_pairs(c, y, h, var, g, extra, silence, prior, other_prior):
    """One symbol, by a plain sum over the hypotheses."""
    width = c.bits_per_symbol

    def chance(label, llrs):
        return math.prod(
            1 / (1 + math.exp(x if b else -x)) for b, x in zip(label, llrs, strict=True)
        )

    sums, parts = torch.zeros(2, width, 2, dtype=torch.float64), [0, 0]
    points = list(zip(c.values, c.labels, strict=True))
    for (x, a), (z, b), sent in itertools.product(points, points, (0, 1)):
        variance = var + sent * extra
        weight = math.exp(-(abs(y - h * x - sent * g * z) ** 2) / variance) / variance
        weight *= chance(a, prior) * chance(b, other_prior)
        parts[sent] += weight
        for signal, label in enumerate((a, b)):
            sums[signal, range(width), label] += weight * (1 - silence if sent else silence)
    llrs = (sums[..., 0] / sums[..., 1]).log() - torch.tensor([prior, other_prior], dtype=float)
    return *llrs, torch.tensor([math.log(parts[0] / parts[1])], dtype=float)


@pytest.mark.parametrize("order", [2, 4, 16, 64])
def test_constellations_are_gray_with_unit_energy(order):
    c = qam(order)
    assert c.points.abs().square().mean() == pytest.approx(1)
    assert c.points[0].real > 0
    gaps = (c.points[:, None] - c.points).abs()
    for i, j in ((gaps > 0) & (gaps < gaps[gaps > 0].min() * 1.01)).nonzero().tolist():
        assert (i ^ j).bit_count() == 1
    for backend in ("torch", "fused"):
        with use_backend(backend):
            assert c.modulate(torch.tensor(c.labels).flatten()).equal(c.points.cfloat())


def test_labels_follow_38_211():
    assert qam(64).points[0b100110] * 42**0.5 == pytest.approx(-1 + 5j)


@pytest.mark.parametrize("order", [2, 4, 16])
@pytest.mark.parametrize("backend", ["torch", "fused"])
def test_the_detector_matches_enumeration(order, backend):
    c = qam(order)
    y, h, g = normal(3, 2), normal(3, 1), normal(3, 1)
    silence = torch.tensor([[0.0], [0.2], [1.0]], dtype=float)
    priors = 2 * torch.randn(2, 3, 2 * c.bits_per_symbol, dtype=float)
    with use_backend(backend):
        out = detect(c, y, h, 0.5, g, 0.3, silence, *priors)
    for i, j in itertools.product(range(3), range(2)):
        own = priors[:, i].view(2, 2, -1)[:, j].tolist()
        link = (y[i, j].item(), h[i].item(), 0.5, g[i].item(), 0.3, silence[i].item())
        got = tuple(x[i].view(2, -1)[j] for x in out)
        torch.testing.assert_close(got, enumerate_pairs(c, *link, *own))


@pytest.mark.parametrize("order", [2, 4, 16, 64])
def test_demap_matches_enumeration(order):
    c, y = qam(order), normal(1)
    prior = torch.randn(c.bits_per_symbol, dtype=float)
    wanted = enumerate_pairs(c, y.item(), 1, 0.2, 0, 0, 0.5, *[prior.tolist()] * 2)[0]
    torch.testing.assert_close(demap(c, y, 0.2, prior), wanted)


@pytest.mark.parametrize("amplitude", [1, 30])
@pytest.mark.parametrize("limit", [15, 100])
@pytest.mark.parametrize("joint", [False, True])
def test_fused_matches_torch_in_float32(amplitude, limit, joint):
    y, h, g = (amplitude * normal(2, 3, m).cfloat() for m in (37, 1, 1))
    silence = torch.rand(2, 3, 1) if joint else torch.rand(2, 3, 37).round()
    arguments = (qam(4), y, h, 1.0, g if joint else None, 2.0, silence)
    fused = detect(*arguments, limit=limit)
    with use_backend("torch"):
        torch.testing.assert_close(fused, detect(*arguments, limit=limit), atol=5e-3, rtol=0)


@pytest.mark.slow
def test_gradients_match_finite_differences():
    real = [torch.rand(n, dtype=float) * 0.5 + 0.2 for n in (1, 1, 1, 4, 4)]
    inputs = [x.requires_grad_() for x in (normal(2), normal(1), real[0], normal(1), *real[1:])]
    assert torch.autograd.gradcheck(lambda *x: tuple(detect(qam(4), *x)), inputs)
    assert torch.autograd.gradcheck(lambda *x: demap(qam(4), *x), [inputs[i] for i in (0, 2, 6)])


def test_demap_does_not_saturate():
    llr = demap(qam(4), torch.tensor([1 + 1j]), 1e-12)
    assert llr.tolist() == pytest.approx([8**0.5 * 1e12] * 2, rel=1e-5)


@pytest.mark.parametrize("variance", [1e-12, 1e-20, 1e-44])
def test_tiny_variances_and_infinite_priors_stay_finite(variance):
    y = (3 * normal(9)).cfloat().requires_grad_()
    noise_var = torch.tensor(variance, requires_grad=True)
    prior = (torch.randn(36).sign() * math.inf).requires_grad_()
    out = demap(qam(16), y, noise_var, prior)
    out.sum().backward()
    assert all(x.isfinite().all() for x in (out, y.grad, noise_var.grad, prior.grad))
    ones = torch.ones(1)
    assert all(x.isfinite().all() for x in detect(qam(4), y.detach(), ones, variance, ones / 2))


def test_bad_input_is_named():
    assert demap(qam(16), normal(0, 3), 1.0).shape == (0, 12)
    for call, message in [
        (lambda: demap(qam(4), normal(2), 0.0), "positive"),
        (lambda: demap(qam(4), normal(2), torch.ones(3)), "does not fit"),
        (lambda: demap(qam(4), normal(2) * math.nan, 1.0), "NaN"),
        (lambda: demap(qam(4), normal(2), 1.0, torch.ones(3)), "length 3"),
        (lambda: qam(16).modulate(torch.ones(6)), "whole symbols"),
        (lambda: qam(8), "2, 4, 16, 64"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
