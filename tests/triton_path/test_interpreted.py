"""Triton's kernels on its interpreter, which needs TRITON_INTERPRET=1 before Python starts."""

from functools import partial

import pytest
import torch
from kernel_cases import agree as agree_on
from kernel_cases import frames_of_every_quality, slots

from vfdtorch import ConvolutionalCode, Link, Sweep, bcjr, rows_of, simulate, use_backend
from vfdtorch.channel.streams import Streams
from vfdtorch.coding import Ldpc, SerialCode
from vfdtorch.core.backend import self_check
from vfdtorch.destination import ReliabilityAware
from vfdtorch.kernels import bcjr as bcjr_kernel
from vfdtorch.modem.hypotheses import Hypotheses, separate
from vfdtorch.relay import JointRelay

pytestmark = pytest.mark.triton
agree = partial(agree_on, backend="triton")


@pytest.fixture(autouse=True)
def no_silent_fallback():
    yield
    assert self_check.passes(torch.device("cpu"))


@pytest.fixture
def afresh(monkeypatch):
    """Nothing is built or checked yet, and nothing of it is kept."""
    from vfdtorch.kernels.vector import triton_launch

    with monkeypatch.context() as patch:
        patch.setattr(triton_launch, "_built", {})
        patch.setattr(self_check, "_faults", {})
        yield patch, triton_launch


@pytest.mark.parametrize(("terminated", "max_log"), [(True, False), (False, True)])
def test_bcjr(terminated, max_log):
    code = ConvolutionalCode((0o7, 0o5), feedback=0o7, terminated=terminated)
    llr = frames_of_every_quality(code, 5).repeat(2, 1)  # More than a warp.
    prior = torch.randn(42, 5).double()
    agree(lambda x, p: [y.clamp(-1e6, 1e6) for y in bcjr(code, x, p, max_log)], llr, prior)


@pytest.mark.parametrize(
    "settings", [{}, {"generators": (7, 5), "terminated": True, "doping": 3, "stop_llr": None}]
)
def test_the_serial_decoder(settings):
    code = SerialCode(5, iterations=2, **settings)
    llr, scales = frames_of_every_quality(code, 5), 0.7 + 0.4 * torch.rand(2, 2).double()
    agree(lambda x, s: code.decode(x, True, s), llr, scales)


@pytest.mark.parametrize("options", [{}, {"algorithm": "min_sum", "stop_on_syndrome": True}])
def test_the_ldpc_decoder(options):
    hamming = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]
    code = Ldpc(hamming, iterations=3, **options)
    llr = frames_of_every_quality(code, 4).repeat(2, 1)  # More than a warp.
    scales = 0.7 + 0.4 * torch.rand(3, 2).double()
    agree(lambda x, s: code.decode(x, True, s), llr, scales)


@pytest.mark.parametrize("case", [(4, 1, True, False), (4, 2, False, True), (16, 1, False, False)])
def test_the_detector(case):
    agree(lambda *x: separate(Hypotheses(*x), 15.0), *slots(*case, m=37))


def test_the_devices_noise():
    streams = Streams(0, 0.0, 0, device=torch.device("cpu"))
    with use_backend("triton"):
        found = streams.noise("relay", (2, 70))
    with use_backend("torch"):
        torch.testing.assert_close(found, streams.noise("relay", (2, 70)))


@pytest.mark.parametrize("parts", [{}, {"relay": JointRelay(), "destination": ReliabilityAware()}])
def test_a_small_link_gives_the_same_decisions(parts):
    link = Link(code=SerialCode(6, iterations=2), frames=2, **parts)
    draws = link.draw(0.0, 4)
    with use_backend("triton"):
        found = link(draws)
    with use_backend("torch"):
        wanted = link(draws)
    assert torch.equal(found.info < 0, wanted.info < 0)
    assert torch.equal(found.silent, wanted.silent)
    assert ((wanted.info < 0) != draws.bits).any()


def test_a_sweep_gives_the_same_counts():
    link, sweep = Link(code=SerialCode(4, iterations=1), frames=2), Sweep([-3], max_runs=4)
    found, wanted = (rows_of(simulate(link, sweep, backend=x))[0] for x in ("triton", "torch"))
    assert found["bit_errors"] == wanted["bit_errors"] > 0


def decodes_as_torch_does(warning):
    code, llr = ConvolutionalCode((0o7, 0o5)), 3 * torch.randn(2, 8)
    with pytest.warns(UserWarning, match=warning):
        found = bcjr(code, llr, backend="triton")
    torch.testing.assert_close(found, bcjr(code, llr, backend="torch"))


def test_the_self_check_catches_a_wrong_kernel(afresh):
    afresh[0].setattr(bcjr_kernel, "_clip", lambda x: x * 1.01)
    decodes_as_torch_does("kernel of BCJR differs from the torch path")


@pytest.mark.parametrize("sample_passes", [False, True])
def test_a_kernel_that_does_not_compile_gives_way_to_torch(afresh, sample_passes):
    def refuse(*_):
        raise RuntimeError("ptxas fatal")

    patch, triton_launch = afresh
    if sample_passes:
        patch.setattr(self_check, "samples", {})
    patch.setattr(triton_launch, "start", refuse)
    decodes_as_torch_does("fails with RuntimeError: ptxas fatal, so cpu takes the torch path")
