"""The backward kernels, against the torch definitions."""

import pytest
import torch

from vfdtorch import ConvolutionalCode, bcjr, qam, use_backend
from vfdtorch.coding import SerialCode, serial
from vfdtorch.coding.bcjr import OPERATOR as BCJR
from vfdtorch.modem import hypotheses
from vfdtorch.modem.hypotheses import Hypotheses, separate


def gradients(backend, function, *inputs):
    inputs = [x if x is None else x.clone().requires_grad_() for x in inputs]
    with use_backend(backend):
        outputs = function(*inputs)
    random = torch.Generator().manual_seed(1)
    total = sum((x * torch.randn(x.shape, generator=random)).sum() for x in outputs)
    found = torch.autograd.grad(total, [x for x in inputs if x is not None])
    assert all(x.isfinite().all() for x in found)
    return [x.detach() for x in outputs], found


def agree(function, *inputs, tolerance=1e-6):
    fused, plain = (gradients(x, function, *inputs) for x in ("fused", "torch"))
    torch.testing.assert_close(fused, plain, atol=tolerance, rtol=tolerance)
    assert all(x.abs().max() > 0 for x in fused[1])


def frames_of_every_quality(code, k):
    """Noisy ones, clean ones, and ones beyond the clips that are at odds with the code."""
    signs = 1 - 2.0 * code.encode(torch.randint(2, (21, k))).double()
    mean = torch.tensor([1, 2, 4, 8, 25, 45, 200.0]).repeat(3)[:, None]
    llr = mean * signs + (2 * mean).sqrt() * torch.randn(signs.shape)
    llr[14:, ::5] *= -1
    return llr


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


def test_the_serial_decoder_in_single_precision():
    code = SerialCode(64, iterations=3)
    llr = frames_of_every_quality(code, 64)
    single = gradients("fused", lambda x: code.decode(x)[:1], llr.float())[1][0]
    exact = gradients("torch", lambda x: code.decode(x)[:1], llr)[1][0]
    torch.testing.assert_close(single.double(), exact, atol=0.01, rtol=0.01)


def slots(order, antennas, joint, mixture, m=19, amplitude=2):
    def normal(*shape):
        return amplitude * torch.randn(3, *shape, dtype=torch.complex128)

    def positive(*shape):
        return 0.2 + 0.6 * torch.rand(shape).double()

    priors = 12 * torch.randn(2, 3, m * (order.bit_length() - 1)).double()
    return Hypotheses(
        *(normal(antennas, m), normal(antennas, m), positive(3, 1, 1)),
        *(normal(antennas, 1) if joint else None, positive(3, 1, m), positive(3, 1, 1)),
        *(priors[0], priors[1] if joint else None, qam(order).points[:, None]),
        *((positive(2, 1).log(), 9 * positive(2, 1)) if mixture else ()),
    )


@pytest.mark.parametrize("case", [(4, 1, True, False), (4, 2, False, True), (16, 1, True, False)])
@pytest.mark.parametrize("amplitude", [1, 8])
def test_the_detector(case, amplitude):
    agree(lambda *x: separate(Hypotheses(*x), 15.0), *slots(*case, amplitude=amplitude))


def calls():
    code, outer = SerialCode(4, iterations=2), ConvolutionalCode((3, 2))
    llr = torch.randn(2, 8).double()
    return {
        "bcjr": (BCJR, (outer.table, False), [llr, llr[:, :4] / 2], [torch.zeros(8)]),
        "serial": (
            *(serial.OPERATOR, (code._table(), True)),
            *([llr, torch.full((2, 2), 0.8).double()], [code.interleaver.order]),
        ),
        "detector": (hypotheses.OPERATOR, (15.0, 30.0), list(slots(4, 1, True, False, 2, 1)), []),
    }


@pytest.mark.parametrize("name", ["bcjr", "serial", "detector"])
def test_the_operators_pass_torchs_checks_and_have_second_derivatives(name):
    operator, settings, inputs, tables = calls()[name]
    inputs = [x if x is None else x.clone().requires_grad_() for x in inputs]
    torch.library.opcheck(operator.forward, (operator.key(settings), *inputs, *tables))
    for check in (torch.autograd.gradcheck, torch.autograd.gradgradcheck):
        assert check(lambda *x: operator(settings, *x, *tables), inputs, fast_mode=True)


def test_torch_func_falls_back_by_itself():
    code, llr = SerialCode(4, iterations=2), torch.randn(8).double()

    def decode(x):
        return code.decode(x).info

    fused = torch.autograd.functional.jacobian(decode, llr)
    torch.testing.assert_close(torch.func.jacrev(decode)(llr), fused)
    torch.testing.assert_close(torch.func.jacfwd(decode)(llr), fused)
    torch.testing.assert_close(torch.func.vmap(decode)(llr[None]), decode(llr)[None])
