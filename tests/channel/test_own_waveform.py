"""A waveform and an amplifier of one's own: their power, and what is refused."""

import pytest
import torch

import vfdtorch as vfd
from vfdtorch import Link
from vfdtorch.channel import Impairments, Multipath, Ofdm, Rapp, Waveform
from vfdtorch.network.advice import cautions
from vfdtorch.receiver import RobustDetector, ToldDetector


class Reversed(Waveform):
    def to_samples(self, symbols):
        return symbols.flip(-1)

    def from_samples(self, samples, symbols):
        return samples.flip(-1)


class Spread(Waveform):
    norm = "ortho"

    def to_samples(self, symbols):
        return torch.fft.ifft(symbols, norm=self.norm)

    def from_samples(self, samples, symbols):
        return torch.fft.fft(samples, norm=self.norm)


@pytest.mark.parametrize("waveform", [Reversed(), Spread()])
@pytest.mark.parametrize("amplifier", [Rapp(), Rapp([0, 3])])
@pytest.mark.parametrize("detector", [RobustDetector(), ToldDetector()])
@pytest.mark.slow
def test_any_waveform_leaves_the_amplifier_at_unit_power(waveform, amplifier, detector):
    link = Link(waveform=waveform, impairments=Impairments(amplifier), detector=detector, frames=2)
    draws = link.draw(25.0, 8)
    sent = link.nodes(draws).source.send(link.transmit(draws))
    assert sent.abs().square().mean().item() == pytest.approx(1, abs=0.02)
    assert ((link(draws).info < 0) != draws.bits).float().mean() < 0.02


def test_a_waveform_that_changes_the_power_is_refused():
    class Unscaled(Spread):
        norm = "backward"

    with pytest.raises(ValueError, match="Unscaled gives samples of power"):
        Link(waveform=Unscaled())


@pytest.mark.parametrize(
    ("amplifier", "words"),
    [(lambda x: x / x.abs(), "NaN"), (lambda x: 0 * x, "all zero"), (lambda x: x[1:], "shape")],
)
def test_a_faulty_amplifier_is_named(amplifier, words):
    with pytest.raises(ValueError, match=words):
        Link(impairments=Impairments(amplifier), waveform=Ofdm())


def test_a_target_replaces_the_default_waveform():
    assert type(vfd.build_link(f"waveform._target_={__name__}.Spread").waveform) is Spread


def test_doppler_beyond_the_pilots_is_named():
    assert "half a cycle" in next(cautions(Link(channel=Multipath(doppler=1))))


def test_labels_name_what_ran(cli):
    sizes = ("frames=2", "code.info_bits=32", "sweep.snr_db=6", "sweep.max_runs=2", "baselines=[]")
    curves = ("curves=[{},{impairments:oscillator}]", "sweep.over={waveform.subcarriers:[16,32]}")
    cli("evaluate", *sizes, *curves, "output_dir=out")
    ran = vfd.load_results("out").curves
    assert [x.over.get("waveform.subcarriers") for x in ran] == [None, 16, 32]
