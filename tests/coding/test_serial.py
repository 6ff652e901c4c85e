import itertools

import pytest
import torch

from vfdtorch import use_backend
from vfdtorch.coding import SerialCode
from vfdtorch.coding.serial import DopedAccumulator, Interleaver


def noisy(code, frames, mean):
    bits = torch.randint(2, (frames, code.info_bits), dtype=torch.uint8)
    signs = 1 - 2.0 * code.encode(bits)
    return bits, mean * signs + (2 * mean) ** 0.5 * torch.randn(signs.shape)


def test_the_accumulator_dopes_every_pth_position():
    bits = torch.tensor([1, 0, 0, 1, 1, 1])
    assert DopedAccumulator(2).encode(bits).tolist() == [1, 1, 0, 0, 1, 0]
    assert DopedAccumulator(3).encode(bits).tolist() == [1, 0, 1, 1, 1, 0]


def test_the_accumulators_decoder_matches_enumeration():
    accumulator = DopedAccumulator(3)
    channel, prior = torch.randn(2, 7, 1, dtype=torch.float64)
    words = torch.tensor(list(itertools.product((0, 1), repeat=7)))
    sent = accumulator.encode(words)
    chance = (-(words.double() @ prior + sent.double() @ channel)).exp()
    for coded, table, own in ((False, words, prior), (True, sent, channel)):
        wanted = ((chance * (1 - table)).sum(0) / (chance * table).sum(0)).log()[:, None] - own
        torch.testing.assert_close(accumulator.extrinsic(channel, prior, coded), wanted)


def test_the_interleaver_is_a_fixed_permutation():
    interleaver, x = Interleaver(1024), torch.arange(1024)
    assert interleaver.undo(interleaver(x)).equal(x)
    assert interleaver(x).equal(Interleaver(1024)(x))
    assert not interleaver(x).equal(Interleaver(1024, seed=1)(x))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"stop_llr": None},
        {"generators": (7, 5), "feedback": 7, "terminated": True, "doping": 3, "info_bits": 41},
        {"generators": (0o13, 0o15, 0o17, 0o11), "doping": 1, "iterations": 2, "info_bits": 20},
    ],
)
def test_fused_matches_torch(settings):
    code = SerialCode(**{"info_bits": 64} | settings)
    bits, llr = noisy(code, 35, 4)
    llr[:10] *= 0.4
    llr[30:] *= 20  # Confident, and at odds with the code.
    fused = code.encode(bits), code.decode(llr, coded=True)
    with use_backend("torch"):
        plain = code.encode(bits), code.decode(llr, coded=True)
    torch.testing.assert_close(fused, plain, atol=5e-3, rtol=0)


def test_a_frame_does_not_depend_on_its_neighbours():
    code = SerialCode(64)
    _, llr = noisy(code, 50, 5)
    assert code.decode(llr, True).coded[7].equal(code.decode(llr[7], True).coded)


@pytest.mark.parametrize("size", [8, 100, torch.inf])
def test_many_iterations_keep_a_clean_frame(size):
    code = SerialCode(iterations=100, stop_llr=None)
    bits = torch.randint(2, (4, 512))
    out = code.decode(size * (1 - 2.0 * code.encode(bits)), coded=True)
    assert ((out.info < 0) == bits).all() and out.coded.isfinite().all()


def test_iterations_lower_the_errors():
    bits, llr = noisy(SerialCode(), 64, 3.5)
    once, often = (((SerialCode(iterations=i).decode(llr).info < 0) != bits).sum() for i in (1, 10))
    assert often < once / 10


@pytest.mark.slow
def test_gradients_match_finite_differences():
    code = SerialCode(4, iterations=2)
    llr = torch.randn(8, dtype=torch.float64, requires_grad=True)
    scales = torch.full((2, 2), 0.8, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x, s: tuple(code.decode(x, True, s)), (llr, scales))
