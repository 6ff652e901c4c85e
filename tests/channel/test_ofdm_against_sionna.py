"""The time samples, the TDL profiles and the LMMSE estimate, each beside Sionna's."""

import numpy as np
import pytest
import torch

from vfdtorch import Link
from vfdtorch.channel import Multipath, Ofdm

phy = pytest.importorskip("sionna.phy")
SPACING, SPREAD = Ofdm().spacing, 5e-8


def tdl_link(model, **ofdm):
    channel = Multipath(profile=f"tdl_{model.lower()}", delay_spread=SPREAD)
    return Link(channel=channel, waveform=Ofdm(**ofdm), frames=4)


def their_covariance(model):
    return phy.ofdm.tdl_freq_cov_mat(model, SPACING, 64, SPREAD, "double", "cpu")


def covariance(gains):
    gains = gains.reshape(-1, 64).to(torch.complex128)
    return gains.T @ gains.conj() / len(gains)


@pytest.mark.parametrize(("subcarriers", "oversampling"), [(64, 1), (64, 4), (15, 1), (15, 3)])
def test_time_samples_are_those_of_sionnas_modulator(subcarriers, oversampling):
    ofdm, size = Ofdm(subcarriers, oversampling=oversampling), subcarriers * oversampling
    random = torch.Generator().manual_seed(0)
    symbols = torch.randn(3, 200, dtype=torch.complex64, generator=random)
    count = -(-200 // subcarriers)
    filled = torch.nn.functional.pad(symbols, (0, count * subcarriers - 200))
    grid, lowest = symbols.new_zeros(3, count, size), size // 2 - subcarriers // 2
    grid[..., lowest : lowest + subcarriers] = filled.view(3, count, subcarriers)
    with_prefix = phy.ofdm.OFDMModulator(5, device="cpu")(grid).view(3, count, 5 + size)
    theirs = with_prefix[..., 5:].flatten(-2) * oversampling**0.5  # Ours keep the mean power.
    torch.testing.assert_close(ofdm.to_samples(symbols), theirs)
    torch.testing.assert_close(ofdm.from_samples(theirs, 200), symbols)


@pytest.mark.parametrize("model", "ABCDE")
def test_tdl_gains_have_sionnas_correlation_over_frequency(model):
    link, theirs = tdl_link(model), their_covariance(model)
    _, shapes = link.channel.shapes(link.waveform, 10)
    assert np.allclose(shapes.T @ shapes.conj(), theirs.numpy(), atol=1e-6)

    gains = link.draw(0.0, 1024, seed=1).gains.direct.true[..., :64]
    gains = gains / float(link.mean_snr(0.0)[0, 0, 0]) ** 0.5
    assert (covariance(gains) - theirs).abs().max() < 0.06  # Four standard errors.


@pytest.mark.parametrize("model", "ABCDE")
def test_tdl_gains_fade_as_sionnas_draws_do(model):
    phy.config.seed = 2
    tdl = phy.channel.tr38901.TDL(model, SPREAD, 3.5e9, device="cpu")
    frequencies = phy.channel.subcarrier_frequencies(64, SPACING, device="cpu")
    theirs = phy.channel.cir_to_ofdm_channel(frequencies, *tdl(4096, 1, 1.0))
    link = tdl_link(model)
    ours = link.draw(0.0, 1024, seed=2).gains.direct.true[..., :64]
    ours = ours / float(link.mean_snr(0.0)[0, 0, 0]) ** 0.5
    assert (covariance(ours) - covariance(theirs)).abs().max() < 0.09
    # The fourth moment tells a line of sight from a Rayleigh path of the same power.
    moments = [((x.abs() ** 4).mean() / (x.abs() ** 2).mean() ** 2).item() for x in (ours, theirs)]
    assert moments[0] == pytest.approx(moments[1], rel=0.06)


@pytest.mark.parametrize(("hop", "comb"), [(0, 0), (2, 1)])
@pytest.mark.parametrize("pilot_symbols", [1, 2, 3])
@pytest.mark.parametrize(("model", "snr_db"), [("A", 0.0), ("C", 15.0), ("D", 8.0)])
def test_the_estimate_and_its_variance_are_sionnas_lmmse(model, snr_db, pilot_symbols, hop, comb):
    """Sionna filters one axis at a time, which is the joint LMMSE for one pilot symbol.

    Without Doppler the mean of the pilot symbols says all that they do, so Sionna gets that one.
    """
    link = tdl_link(model, pilot_symbols=pilot_symbols)
    belief = link.draw(snr_db, 4, seed=3).gains[hop].belief
    prior, double = float(link.mean_snr(snr_db)[hop, 0, 0]), {"precision": "double"}
    pilots = link.waveform.pilots(comb)[0].to(torch.complex128)

    mask = torch.zeros(1, 1, 2, 64, dtype=torch.bool)
    mask[:, :, 0] = True
    pattern = phy.ofdm.PilotPattern(mask, pilots.view(1, 1, 64), device="cpu", **double)
    grid = phy.ofdm.ResourceGrid(2, 64, SPACING, pilot_pattern=pattern, device="cpu", **double)
    in_time = torch.ones(2, 2, dtype=torch.complex128)
    estimator = phy.ofdm.LMMSEChannelEstimator(
        grid, in_time, their_covariance(model), order="f-t", device="cpu", **double
    )
    received = torch.zeros(16, 1, 1, 2, 64, dtype=torch.complex128)
    mean = belief.pilots.samples.reshape(16, pilot_symbols, 32).mean(1)
    received[:, 0, 0, 0, comb::2] = mean * pilots[comb::2] / prior**0.5  # At unit mean gain.
    noise_var = torch.tensor(1 / (pilot_symbols * prior), dtype=torch.float64)
    gain, error_var = (x.reshape(16, 2, 64)[:, 1:] for x in estimator(received, noise_var))

    ours = belief.gain.reshape(16, 8, 64) / prior**0.5
    assert (ours - gain).abs().max() < 1e-4
    assert (belief.error_var.reshape(16, 8, 64) / (prior * error_var) - 1).abs().max() < 1e-3
