import itertools
import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from vfdtorch import ConvolutionalCode, bcjr

BACKENDS = ["torch", "fused"]
RECURSIVE = ConvolutionalCode((0o13, 0o15), feedback=0o13, terminated=True)
OUTER = ConvolutionalCode((0o3, 0o2), terminated=True)


@st.composite
def codes(draw):
    memory = draw(st.integers(0, 3))
    longest = st.integers(1 << memory, (2 << memory) - 1)
    others = draw(st.lists(st.integers(1, (2 << memory) - 1), max_size=2))
    generators = draw(st.permutations([draw(longest), *others]))
    return ConvolutionalCode(generators, draw(st.none() | longest), draw(st.booleans()))


def shift_register(code, bits):
    """An encoder that shares nothing with the product's."""
    width = code.memory + 1
    taps = [[int(c) for c in f"{g:0{width}b}"] for g in (code.feedback or 0, *code.generators)]
    past, out = [0] * code.memory, []
    for bit in [*bits, *[None] * code.tail]:
        fed = sum(a * b for a, b in zip(taps[0][1:], past, strict=True))
        register = [0 if bit is None else (bit + fed) % 2, *past]
        out += [sum(a * b for a, b in zip(g, register, strict=True)) % 2 for g in taps[1:]]
        past = register[:-1]
    return out


def enumerate_words(code, llr, prior, max_log=False):
    words = list(itertools.product((0, 1), repeat=prior.shape[-1]))
    table = torch.tensor([[*word, *shift_register(code, word)] for word in words])
    both = torch.cat([prior, llr], -1).double()
    score = -(both.unsqueeze(-2) * table).sum(-1).unsqueeze(-1)
    total = torch.amax if max_log else torch.logsumexp
    zero, one = (total(score.where(table == bit, -math.inf), -2) for bit in (0, 1))
    k = prior.shape[-1]
    return (zero - one)[..., :k], (zero - one - both)[..., k:].clamp(max=1e18)


def test_the_first_generator_bit_taps_the_input():
    impulse = ConvolutionalCode((0o15, 0o13), terminated=True).encode(torch.tensor([1]))
    assert impulse.view(-1, 2).T.tolist() == [[1, 1, 0, 1], [1, 0, 1, 1]]


@given(codes(), st.lists(st.integers(0, 1), min_size=1, max_size=70))
def test_encoder_matches_a_shift_register(code, bits):
    assert code.encode(torch.tensor(bits)).tolist() == shift_register(code, bits)


@pytest.mark.parametrize(("backend", "examples"), [("torch", 80), ("fused", 10)])
def test_both_outputs_match_enumeration(backend, examples):
    shapes = st.sampled_from([(), (3,), (2, 9)])

    @settings(max_examples=examples)
    @given(codes(), st.integers(1, 7), shapes, st.booleans())
    def check(code, k, batch, max_log):
        llr = 4 * torch.randn(*batch, code.coded_length(k), dtype=torch.float64)
        prior = 2 * torch.randn(*batch, k, dtype=torch.float64)
        out = bcjr(code, llr, prior, max_log, backend)
        torch.testing.assert_close(tuple(out), enumerate_words(code, llr, prior, max_log))

    check()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("scale", [1, 12, 40, 300, 1e4, 1e8])
def test_conflicting_llrs_are_resolved_at_any_size(backend, scale):
    llr, prior = scale * torch.randn(40, 22), scale * torch.randn(40, 8)
    out = bcjr(RECURSIVE, llr, prior, backend=backend)
    for got, wanted in zip(out, enumerate_words(RECURSIVE, llr, prior), strict=True):
        torch.testing.assert_close(got.double(), wanted, atol=1e-5 * scale, rtol=1e-5)


@pytest.mark.parametrize("frames", [1, 37, 100])  # With and without the blocked scan.
@pytest.mark.parametrize("scale", [2, 15])
def test_fused_matches_torch_on_long_frames(frames, scale):
    llr, prior = scale * torch.randn(frames, 2 * 203), torch.randn(200)
    fused, plain = (bcjr(RECURSIVE, llr, prior, backend=b) for b in ("fused", "torch"))
    torch.testing.assert_close(fused, plain, atol=2e-4, rtol=1e-5)


@pytest.mark.parametrize("k", [4, 33])
@pytest.mark.parametrize("start", [torch.randn, torch.zeros])
@pytest.mark.slow
def test_gradients_match_finite_differences(k, start):
    llr = start(RECURSIVE.coded_length(k), dtype=torch.float64, requires_grad=True)
    prior = start(k, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda *x: tuple(bcjr(RECURSIVE, *x)), (llr, prior))


@pytest.mark.parametrize("code", [RECURSIVE, OUTER])
@pytest.mark.parametrize("size", [1e4, 1e30, math.inf])
@pytest.mark.parametrize("conflict", [False, True])
@pytest.mark.slow
def test_huge_llrs_give_finite_outputs_and_gradients(code, size, conflict):
    bits = torch.randint(2, (3, 50))
    llr = size * (1 - 2.0 * code.encode(bits))
    llr[:, 7], llr[:, 20] = 0.5, llr[:, 20] * (-1 if conflict else 1)
    prior = torch.zeros(3, 50, requires_grad=True)
    outputs = [bcjr(code, llr, prior.detach()), bcjr(code, llr.requires_grad_(), prior)]
    sum(x.sum() for x in outputs[1]).backward()
    assert all(x.isfinite().all() for x in (*outputs[0], *outputs[1], llr.grad, prior.grad))
    assert conflict or all(((out.info < 0) == bits).all() for out in outputs)


@pytest.mark.parametrize("backend", BACKENDS)
def test_empty_batches_zeros_views_and_half_precision(backend):
    def decode(llr):
        return bcjr(OUTER, llr, backend=backend)

    assert decode(torch.zeros(2, 0, 10)).info.shape == (2, 0, 4)
    assert decode(torch.zeros(10)).info.abs().max() < 1e-6
    half = decode(torch.full((10,), 6e4, dtype=torch.float16))
    assert half.coded.dtype == torch.float16 and half.coded.isfinite().all()
    view = torch.randn(20, 5, 3).permute(2, 1, 0)[:, 1:, ::2]
    torch.testing.assert_close(decode(view), decode(view.contiguous()))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"llr": torch.tensor([math.nan] * 10)}, ValueError, "NaN"),
        ({"llr": torch.ones(10, dtype=torch.int64)}, TypeError, "hard bits"),
        ({"llr": torch.ones(9)}, ValueError, "length 9"),
        ({"prior": torch.ones(5)}, ValueError, "prior has length 5, expected 4"),
        ({"llr": torch.ones(2, 10), "prior": torch.ones(3, 4)}, ValueError, "broadcast"),
        ({"backend": "fuse"}, ValueError, "Did you mean 'fused'"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        bcjr(OUTER, **{"llr": torch.ones(10)} | arguments)


@pytest.mark.parametrize(
    ("generators", "feedback", "message"),
    [
        ((), None, "1 to 16"),
        ((7, 0), None, "positive"),
        ((7, 5), 3, "3 bits"),
        ((1 << 20,), None, "memory"),
    ],
)
def test_impossible_codes_are_named(generators, feedback, message):
    with pytest.raises(ValueError, match=message):
        ConvolutionalCode(generators, feedback)


def test_a_large_batch_decodes_by_stretches_as_a_small_one_does():
    code = ConvolutionalCode((0o13, 0o15), feedback=0o13, terminated=True)
    llr, prior = 3 * torch.randn(600, 206), torch.randn(600, 100)
    found = []
    for frames in (600, 2):
        given = llr[:frames].clone().requires_grad_()
        out = bcjr(code, given, prior[:frames])
        (out.info.tanh().sum() + out.coded.tanh().sum()).backward()
        found.append([x[:2] for x in (*out, given.grad)])
    torch.testing.assert_close(*found, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(("backend", "max_log"), [("fused", True), ("torch", False)])
def test_without_the_coded_extrinsics_the_rest_is_the_same(backend, max_log):
    code, llr = ConvolutionalCode((0o7, 0o5)), (3 * torch.randn(21, 38)).requires_grad_()
    full, lean = (bcjr(code, llr, None, max_log, backend, coded) for coded in (True, False))
    assert lean.coded.shape == (21, 0) and lean.info.equal(full.info)
    slopes = [torch.autograd.grad(x.info.square().sum(), llr)[0] for x in (full, lean)]
    torch.testing.assert_close(*slopes)
