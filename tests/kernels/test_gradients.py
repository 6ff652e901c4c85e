"""The backward kernels, against the torch definitions."""

import pytest
import torch
from kernel_cases import agree, frames_of_every_quality, gradients, slots, with_own_points

from vfdtorch import ConvolutionalCode, bcjr, use_backend
from vfdtorch.coding import Ldpc, SerialCode, serial
from vfdtorch.coding.bcjr import OPERATOR as BCJR
from vfdtorch.modem import hypotheses
from vfdtorch.modem.hypotheses import Hypotheses, separate
from vfdtorch.modem.scores import scores


@pytest.mark.parametrize("terminated", [False, True])
@pytest.mark.parametrize("max_log", [False, True])
def test_bcjr(terminated, max_log):
    code = ConvolutionalCode((0o7, 0o5), feedback=0o7, terminated=terminated)
    llr, prior = frames_of_every_quality(code, 19), torch.randn(21, 19).double()
    agree(lambda x, p: [y.clamp(-1e6, 1e6) for y in bcjr(code, x, p, max_log)], llr, prior)


@pytest.mark.parametrize(
    "settings", [{}, {"generators": (7, 5), "terminated": True, "doping": 3, "stop_llr": None}]
)
def test_the_serial_decoder(settings):
    code = SerialCode(20, iterations=4, **settings)
    llr, scales = frames_of_every_quality(code, 20), 0.7 + 0.4 * torch.rand(4, 2).double()
    agree(lambda x, s: code.decode(x, True, s), llr, scales)


def test_bcjr_without_the_coded_bits_gradient():
    code = ConvolutionalCode((0o7, 0o5), feedback=0o7, terminated=True)
    agree(lambda x: bcjr(code, x)[:1], frames_of_every_quality(code, 19))


@pytest.mark.slow
def test_the_serial_decoder_in_single_precision():
    code = SerialCode(64, iterations=3)
    llr = frames_of_every_quality(code, 64)
    single = gradients("fused", lambda x: code.decode(x)[:1], llr.float())[1][0]
    exact = gradients("torch", lambda x: code.decode(x)[:1], llr)[1][0]
    torch.testing.assert_close(single.double(), exact, atol=0.01, rtol=0.01)


@pytest.mark.parametrize("case", [(4, 1, True, False), (4, 2, False, True), (16, 1, True, False)])
@pytest.mark.parametrize("amplitude", [1, 8])
def test_the_detector(case, amplitude):
    agree(lambda *x: separate(Hypotheses(*x), 15.0), *slots(*case, amplitude=amplitude))


@pytest.mark.parametrize(
    ("case", "by_frame"),
    [((4, 1, True, False), False), ((4, 2, True, True), True), ((16, 1, True, False), True)],
)
@pytest.mark.slow
def test_the_detector_and_its_scores_with_each_signals_own_points(case, by_frame):
    given = with_own_points(slots(*case), by_frame)
    agree(lambda *x: separate(Hypotheses(*x), 15.0), *given)
    with use_backend("fused"):
        fused = scores(given)
    with use_backend("torch"):
        torch.testing.assert_close(fused, scores(given), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_each_frame_meets_its_own_points_and_mixture(backend):
    given = with_own_points(slots(4, 2, True, True), by_frame=True)
    with use_backend(backend):
        together = separate(given, 15.0)
    with use_backend("torch"):
        alone = [separate(Hypotheses(*(x[i] for x in given)), 15.0) for i in range(3)]
    wanted = [torch.stack(x) for x in zip(*alone, strict=True)]
    torch.testing.assert_close(list(together), wanted, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("backend", ["fused", "torch"])
def test_turning_the_other_points_equals_turning_the_other_gain(backend):
    given = slots(4, 1, True, False)
    given = given._replace(points=given.points.to(torch.complex128))
    turn = 0.6 + 0.8j
    with use_backend(backend):
        found = separate(given._replace(other_points=turn * given.points), 15.0)
        wanted = separate(given._replace(other_gain=turn * given.other_gain), 15.0)
    torch.testing.assert_close(found, wanted, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("backend", ["fused", "torch"])
@pytest.mark.parametrize("batch", [(0,), (2, 0), (0, 3, 2)])
@pytest.mark.parametrize("name", ["bcjr", "serial", "ldpc", "detector"])
def test_an_empty_batch_gives_empty_outputs_and_gradients_of_zero(name, batch, backend):
    llr, scales = torch.zeros(*batch, 8), torch.ones(2, 2)
    given = slots(4, 1, True, False)
    function, *inputs = {
        "bcjr": (lambda *x: bcjr(ConvolutionalCode((3, 2)), *x), llr, torch.zeros(4)),
        "serial": (lambda x, s: SerialCode(4, iterations=2).decode(x, True, s), llr, scales),
        "ldpc": (lambda x, s: Ldpc([[1] * 8], iterations=2).decode(x, True, s), llr, scales),
        "detector": (
            lambda *x: separate(Hypotheses(*x)),
            *(x.new_ones(*batch, *x.shape[1:]) for x in given[:8]),
            given.points,
        ),
    }[name]
    inputs = [x.clone().requires_grad_() for x in inputs]
    with use_backend(backend):
        outputs = function(*inputs)
    assert all(x.shape[:-1] == batch for x in outputs)
    found = torch.autograd.grad(sum(x.sum() for x in outputs), inputs)
    torch.testing.assert_close(list(found), [torch.zeros_like(x) for x in inputs])


def calls():
    code, outer = SerialCode(4, iterations=2), ConvolutionalCode((3, 2))
    llr = torch.randn(2, 8).double()
    return {
        "bcjr": (BCJR, (outer.table, False, True), [llr, llr[:, :4] / 2], [torch.zeros(8)]),
        "serial": (
            *(serial.OPERATOR, (code._table(), True)),
            *([llr, torch.full((2, 2), 0.8).double()], [code.interleaver.order]),
        ),
        "detector": (hypotheses.OPERATOR, (15.0, 30.0), list(slots(4, 1, True, False, 2, 1)), []),
    }


@pytest.mark.parametrize("name", ["bcjr", "serial", "detector"])
@pytest.mark.slow
def test_the_operators_pass_torchs_checks_and_have_second_derivatives(name):
    operator, settings, inputs, tables = calls()[name]
    inputs = [x if x is None else x.clone().requires_grad_() for x in inputs]
    torch.library.opcheck(operator.forward, (operator.key(settings), *inputs, *tables))
    for check in (torch.autograd.gradcheck, torch.autograd.gradgradcheck):
        assert check(lambda *x: operator(settings, *x, *tables), inputs, fast_mode=True)


@pytest.mark.slow
def test_torch_func_falls_back_by_itself():
    code, llr = SerialCode(4, iterations=2), torch.randn(8).double()

    def decode(x):
        return code.decode(x).info

    fused = torch.autograd.functional.jacobian(decode, llr)
    torch.testing.assert_close(torch.func.jacrev(decode)(llr), fused)
    torch.testing.assert_close(torch.func.jacfwd(decode)(llr), fused)
    torch.testing.assert_close(torch.func.vmap(decode)(llr[None]), decode(llr)[None])
