"""The link under torch's global modes: traces, a default device and TF32."""

import numpy as np
import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.fx.experimental.proxy_tensor import make_fx

import vfdtorch as vfd
from vfdtorch.channel import Impairments, Impulsive, MobileChannel, Rapp
from vfdtorch.channel.span import Span
from vfdtorch.channel.streams import Streams
from vfdtorch.coding import SerialCode
from vfdtorch.core.machine import without_tf32
from vfdtorch.core.tensors import tensor_cache
from vfdtorch.kernels.noise import fill_normal
from vfdtorch.relay import SquareDeviation


class Call(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


def errors(link, **options):
    (row,) = vfd.rows_of(vfd.simulate(link, vfd.Sweep([3], 8, None), threads=1, **options))
    return row["bit_errors"]


def steps():
    """Each has a cached table, under a key that no other test has."""
    span, code = Span(np.arange(6.0).reshape(2, 3)), vfd.ConvolutionalCode((0o2, 0o3))
    amplifier = Rapp(backoff_db=1.234)
    return {
        "span": (span.expand, torch.randn(3, 2, dtype=torch.cfloat)),
        "amplifier": (amplifier, torch.randn(3, 2, dtype=torch.cfloat)),
        "trellis": (lambda x: vfd.bcjr(code, x, backend="torch").info, torch.randn(3, 4)),
        "operator": (lambda x: vfd.bcjr(code, x, max_log=True).coded, torch.randn(3, 6)),
    }


@pytest.mark.parametrize("name", ["span", "amplifier", "trellis", "operator"])
def test_an_export_agrees_with_the_plain_call_after_it(name):
    step, x = steps()[name]
    program = torch.export.export(Call(step), (x,)).module()
    other = torch.randn_like(x)
    plain = step(other)
    assert type(plain) is torch.Tensor
    torch.testing.assert_close(program(other), plain)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["span", "amplifier", "operator"])
def test_a_compiled_step_agrees_with_the_plain_call_after_it(name):
    step, x = steps()[name]
    torch.testing.assert_close(torch.compile(step, backend="aot_eager")(x), step(x))


def test_a_recorded_graph_holds_what_a_kernel_would_compute():
    amplifier, (x, other) = Rapp(), torch.randn(2, 3, 5, dtype=torch.cfloat)
    torch.testing.assert_close(make_fx(lambda x: amplifier(x))(x)(other), amplifier(other))


def test_a_cache_keeps_only_plain_tensors():
    table = tensor_cache(torch.ones)
    with FakeTensorMode():
        table(1)
    with torch.device("meta"):
        table(2)
    with torch.inference_mode():
        table(3)
    torch.func.grad(lambda x: (x * table(4)).sum())(torch.ones(()))
    for size in range(1, 5):
        kept = table(size)
        assert kept is table(size) and kept.tolist() == [1] * size
        assert not kept.is_inference()
        assert not torch._C._functorch.is_functorch_wrapped_tensor(kept)


def test_a_simulation_on_the_cpu_ignores_the_default_device():
    rough = Impairments(Rapp(), Impulsive())
    link = vfd.Link(code=SerialCode(48), frames=2, channel=MobileChannel(), impairments=rough)
    with torch.device("meta"):
        found = errors(link)
        assert torch.get_default_device().type == "meta"
    assert found == errors(link) > 0


def test_the_hosts_noise_ignores_the_default_device_and_the_gpus_backend():
    streams = Streams(0, 3.0, 0)
    with torch.device("meta"), vfd.use_backend("triton"):
        found = streams.noise("relay", (2, 8))
    assert torch.equal(found, streams.noise("relay", (2, 8)))


def test_the_gpus_backend_leaves_cheap_steps_to_the_host_but_refuses_it_a_decoder(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    link = vfd.Link(code=SerialCode(48), frames=2, impairments=Impairments(Rapp(), Impulsive()))
    with vfd.use_backend("triton"):
        found = link.draw(3.0, 2)
        with pytest.raises(ValueError, match="backend 'triton' cannot take"):
            link(found)
    torch.testing.assert_close(found.relay_noise, link.draw(3.0, 2).relay_noise)


def test_a_decoder_on_the_cpu_ignores_the_default_device():
    code, llr = vfd.ConvolutionalCode((0o3, 0o2)), torch.randn(3, 10)
    with torch.device("meta"):
        found = vfd.bcjr(code, llr).info
    assert torch.equal(found, vfd.bcjr(code, llr).info)


def test_a_kernel_of_the_cpu_refuses_the_memory_of_another_device():
    words, out = torch.zeros(2, 8, dtype=torch.int32), torch.empty(2, 4, device="meta")
    with pytest.raises(ValueError, match="one is on meta"):
        fill_normal(words, out, None)


def precisions():
    switches = (torch.backends.cuda.matmul, torch.backends.cudnn.conv, torch.backends.mkldnn.matmul)
    return tuple(x.fp32_precision for x in switches)


@pytest.mark.parametrize("switch", ["older", "newer"])
def test_tf32_is_off_while_errors_are_counted_and_returns_after(switch, monkeypatch):
    seen, forward = set(), SquareDeviation.forward

    def spy(*arguments):
        older = (torch.backends.cuda.matmul.allow_tf32, torch.backends.cudnn.allow_tf32)
        seen.add((*precisions(), *older))
        return forward(*arguments)

    monkeypatch.setattr(SquareDeviation, "forward", spy)
    with without_tf32():  # It undoes the settings of this test.
        if switch == "older":
            torch.set_float32_matmul_precision("high")
        else:
            torch.backends.cuda.matmul.fp32_precision = "tf32"
        torch.backends.cudnn.allow_tf32 = True
        before = precisions()
        errors(vfd.Link(code=SerialCode(48), frames=2))
        assert precisions() == before and before[:2] == ("tf32", "tf32")
        assert switch == "newer" or torch.get_float32_matmul_precision() == "high"
    assert seen == {("ieee", "ieee", "ieee", False, False)}
