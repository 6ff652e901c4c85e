"""The destination's faster ways give what the plain ones give."""

import pytest
import torch

from vfdtorch import Link, use_backend
from vfdtorch.channel import Channel, Timetable
from vfdtorch.coding import SerialCode
from vfdtorch.kernels.masks import exceeds
from vfdtorch.network import HalfDuplex, Protocol


class Late(Protocol):
    def timetable(self, frames):
        return Timetable(range(frames), range(2, frames + 2))


def heard(protocol, frames=4, wants_gradient=False):
    channel = Channel(destination_antennas=2)
    link = Link(code=SerialCode(20), frames=frames, protocol=protocol, channel=channel)
    draws = link.draw(8.0, 3)
    symbols = link.transmit(draws).requires_grad_(wants_gradient)
    return link.reception(draws, symbols, 1j * symbols)


@pytest.mark.parametrize("frames", [1, 4])
@pytest.mark.parametrize("protocol", [None, Late(), HalfDuplex()])
def test_stretches_of_slots_hear_what_padded_signals_do(protocol, frames):
    padded, in_stretches = (heard(protocol, frames, x).heard.samples for x in (True, False))
    torch.testing.assert_close(in_stretches, padded)


@pytest.mark.parametrize("backend", ["fused", "torch"])
@pytest.mark.parametrize("protocol", [None, HalfDuplex()])
def test_the_evidence_for_silence_needs_no_llrs(protocol, backend):
    reception = heard(protocol)
    prior = torch.randn(3, 4, 40, generator=torch.Generator().manual_seed(0), requires_grad=True)
    with use_backend(backend):
        alone = reception.silence_evidence(0.2, prior, -prior)
        beside = reception.detect(0.2, prior, -prior).silence
    torch.testing.assert_close(alone, beside)
    torch.testing.assert_close(*(torch.autograd.grad(x.sum(), prior) for x in (alone, beside)))


@pytest.mark.parametrize("index", [(slice(None), slice(1, 3)), (..., slice(None, None, 2))])
def test_a_formula_fills_any_view_that_it_is_given(index):
    whole = torch.zeros(2, 4, 3, 6, dtype=torch.bool)
    exceeds(torch.ones(whole[index].shape), torch.zeros(1), out=whole[index])
    assert whole[index].all() and whole.sum() == whole[index].numel()
