"""OFDM, multipath and oscillators, against closed forms and a plain time-domain simulation."""

import math
import warnings

import numpy as np
import pytest
import torch
from scipy.special import j0
from torch.nn.functional import pad

import vfdtorch as vfd
from vfdtorch import Link
from vfdtorch.channel import (
    Channel,
    Impairments,
    Impulsive,
    MobileChannel,
    Multipath,
    Ofdm,
    Oscillator,
    Rapp,
    SingleCarrier,
    Timetable,
)
from vfdtorch.channel.streams import Streams
from vfdtorch.coding import SerialCode
from vfdtorch.destination import ReliabilityAware
from vfdtorch.destination.linear_chain import ChainFilter
from vfdtorch.destination.lmmse import _BlockFilter
from vfdtorch.network import FullDuplex, HalfDuplex, Opportunistic, Protocol
from vfdtorch.network.advice import cautions
from vfdtorch.receiver import DataAided, KnownGains
from vfdtorch.relay import Amplify, Crc, Direct, Perfect

LINK = Link(channel=Multipath(), frames=3)
ROTATING = Impairments(oscillator=Oscillator())


def power(x):
    return x.abs().square().mean().item()


def test_the_rates_count_prefix_and_pilots():
    rates = Link(channel=Multipath()).rates
    assert rates["spectral_efficiency"] == pytest.approx(0.64 * 20 / 21)
    assert rates["ebn0_over_snr_db"] == pytest.approx(10 * math.log10(1 / 0.64))


@pytest.mark.parametrize("ofdm", [Ofdm(), Ofdm(13, oversampling=3), Ofdm(2, oversampling=1)])
def test_a_symbol_lies_on_its_subcarrier(ofdm):
    count, length = ofdm.subcarriers, ofdm.subcarriers * ofdm.oversampling
    samples = ofdm.to_samples(torch.eye(count) + 0j)
    turns = np.outer(np.arange(count) - count // 2, np.arange(length)) / length
    assert np.allclose(samples, np.exp(2j * np.pi * turns) / count**0.5, atol=1e-5)
    partial = torch.randn(3, 2 * count + 1, dtype=torch.cfloat)
    torch.testing.assert_close(ofdm.through(lambda x: x, partial), partial)


def test_each_gain_is_that_of_a_convolution_with_a_prefix():
    ofdm, gains = Ofdm(oversampling=1), LINK.draw(0.0, 1).gains.direct.true[0, 0, 0]
    taps = np.fft.ifft(np.fft.ifftshift(gains[:64].numpy()))
    assert abs(taps[17:]).max() < 1e-6 < abs(taps[:17]).min()
    symbols = torch.randn(512, dtype=torch.cfloat)
    blocks = ofdm.to_samples(symbols).view(8, 64).numpy()
    on_air = np.convolve(np.concatenate([blocks[:, -16:], blocks], 1).ravel(), taps[:17])
    heard = torch.from_numpy(on_air[:640].reshape(8, 80)[:, 16:].ravel())
    assert np.allclose(ofdm.from_samples(heard, 512), gains * symbols, atol=1e-4)


def test_the_exponential_profile_and_doppler_have_their_correlations():
    link = LINK.with_parts(channel=Multipath(delay_spread=1e-7, doppler=0.5))
    gains = link.draw(0.0, 2048).gains.direct.true.view(-1, 8, 64)
    powers = np.exp(-np.arange(17) / 2)
    wanted = np.exp(-2j * np.pi * np.outer(np.arange(64), np.arange(17)) / 64) @ powers
    assert np.allclose(
        (gains * gains[..., :1].conj()).mean((0, 1)), wanted / powers.sum(), atol=0.04
    )
    in_time = (gains * gains[:, :1].conj()).mean((0, 2))
    assert np.allclose(in_time, j0(2 * np.pi * 0.5 * np.arange(8) / 10), atol=0.03)


@pytest.mark.parametrize("offset", [0.05, 0.3])
def test_leakage_under_an_offset_has_its_closed_form(offset):
    turn = torch.polar(torch.ones(64), 2 * torch.pi * offset * torch.arange(64) / 64)
    leaked = Ofdm().rotated(torch.eye(64) + 0j, turn[None]).abs().numpy()
    distance = np.arange(64)[:, None] - np.arange(64)
    wanted, near = abs(np.sinc(distance + offset)), abs(distance) <= 8
    assert np.allclose(leaked[near], wanted[near], rtol=0.01)
    assert np.allclose((leaked**2).sum(0), (wanted**2).sum(0), atol=2e-3)


def test_phase_noise_grows_as_a_wiener_process_and_offsets_hold_through_a_run():
    def phases(oscillator):
        relay = torch.tensor([0, 1, 0]).expand(4096, -1)
        table = Timetable.overlapping(3)
        turns = oscillator.rotations(Streams(0, 0.0, 0), table, relay, Ofdm(), 3)
        return [(x * x[..., :1, :1].conj()).angle() for x in turns]

    for phase in phases(Oscillator(0, 0.002)):
        assert phase[..., 0, 32].var() == pytest.approx(2 * 2 * math.pi * 0.002 / 2, rel=0.05)
        assert phase[..., 2, 0].var() == pytest.approx(2 * 2 * math.pi * 0.002 * 2.5, rel=0.05)
    direct, to_relay, from_relay, between = (
        x[..., 1, 0] / (2 * math.pi * 1.25) for x in phases(Oscillator(0.1, 0))
    )
    assert direct.var() == pytest.approx(2 * 0.1**2 / 3, rel=0.05)
    torch.testing.assert_close(to_relay + from_relay, direct[:, :1].expand(-1, 3))
    torch.testing.assert_close(between[:, :2], to_relay.diff())


def test_known_gains_leave_what_leaks():
    link = LINK.with_parts(selector=Direct(), impairments=ROTATING, estimator=KnownGains())
    draws = link.draw(70.0, 256)
    symbols = link.transmit(draws)
    reception = link.reception(draws, symbols, 0 * symbols)
    wanted = reception.source_gain[:, :3] * symbols
    leaked = power(reception.received[:, :3] - wanted) / power(wanted)
    assert leaked == pytest.approx(Oscillator().leakage, rel=0.12)


def echoing(x):
    return Rapp(3)(x + 0.5 * pad(x, (6, 0))[..., :-6])


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"channel": Multipath(profile="tdl_d", delay_spread=5e-8, doppler=0.3, relay_antennas=2)},
        {"channel": Channel(), "waveform": Ofdm(52, pilot_symbols=3)},
        {"impairments": ROTATING},
        {
            "impairments": Impairments(oscillator=Oscillator(0, 0.002)),
            "waveform": Ofdm(pilot_symbols=1),
        },
        {"impairments": ROTATING, "protocol": Opportunistic(), "channel": Multipath(doppler=0.05)},
        {
            "impairments": Impairments(Rapp([0, 4]), Impulsive(), Oscillator()),
            "protocol": HalfDuplex(),
        },
        {"impairments": Impairments(echoing)},
        {"impairments": Impairments(Rapp(0)), "channel": Channel(), "waveform": Ofdm()},
    ],
)
@pytest.mark.parametrize("snr_db", [0.0, 15.0])
def test_the_pilots_state_their_real_error(parts, snr_db):
    link = LINK.with_parts(frames=8, **parts)
    hops = link.draw(snr_db, 192).gains._asdict()
    if link.protocol.relays == 1:
        del hops["between_relays"]
    # The estimator takes distortion and leakage for noise of their mean power.
    tolerance = 0.5 if "impairments" in parts else 0.1
    for name, (true, belief) in hops.items():
        real, stated = power((true - belief.gain)[:, 1:-1]), belief.error_var[:, 1:-1].mean()
        assert real == pytest.approx(stated.item(), rel=tolerance), name
        assert real < 0.7 * power(true)


@pytest.mark.parametrize("amplifier", [Rapp(0), Rapp([0, 3], phase_deg=[-25, 25])])
def test_the_amplifier_gives_a_gaussian_input_unit_power_and_no_rotation(amplifier):
    link = LINK.with_parts(impairments=Impairments(amplifier), waveform=Ofdm(oversampling=1))
    source = link.nodes(link.draw(0.0, 4)).source
    x = torch.randn(4, 3, 1 << 15, dtype=torch.cfloat)
    out = source.send(x)
    assert out.abs().square().mean((1, 2)).tolist() == pytest.approx([1] * 4, abs=0.01)
    assert (out * x.conj()).mean((1, 2)).angle().abs().max() < 0.005
    points, distortion = source.front_end.response()
    gain = (points / link.modulation.points)[..., :1].real
    assert power(out - gain * x) == pytest.approx(distortion.mean().item(), rel=0.05)


def test_impulses_spread_over_the_subcarriers_of_their_symbol():
    link = LINK.with_parts(impairments=Impairments(noise=Impulsive(1 / 256, 1e4)))
    powers = link.draw(0.0, 256).relay_noise.view(-1, 64).abs().square()
    struck = powers.median(1).values > 2
    assert struck.float().mean() == pytest.approx(1 - math.exp(-1 / 4), abs=0.02)


class Late(Protocol):
    def timetable(self, frames):
        return Timetable(range(frames), range(2, frames + 2))


@pytest.mark.parametrize("protocol", [None, HalfDuplex(), FullDuplex(), Late()])
@pytest.mark.parametrize("hardware", [None, Impairments(Rapp(0), Impulsive())])
def test_the_chain_filter_is_the_matrix_filter(protocol, hardware):
    channel, code = Channel(pilots=4, destination_antennas=2), SerialCode(16)
    parts = {"protocol": protocol, "impairments": hardware, "modulation": vfd.qam(16)}
    link = Link(relay=Amplify(), channel=channel, code=code, frames=5, **parts)
    draws = link.draw(12.0, 6)
    symbols = link.transmit(draws)
    reception = link.reception(draws, symbols, link.run_relays(draws, symbols).signal)
    for soft in (None, (0.8 * symbols, torch.rand(6, 5, 1))):
        wanted, found = _BlockFilter.of(reception)(soft), ChainFilter(reception)(soft)
        torch.testing.assert_close(found, wanted, rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("protocol", [None, HalfDuplex(), FullDuplex(-30), Opportunistic(3)])
@pytest.mark.parametrize("parts", [{"selector": Crc()}, {"relay": Amplify()}])
def test_a_relay_helps_under_rotating_hardware(protocol, parts):
    hardware = Impairments(Rapp([4, 8]), oscillator=Oscillator())
    link = Link(channel=Multipath(0.01), impairments=hardware, protocol=protocol, frames=4, **parts)
    alone = Link(Direct(), channel=link.channel, impairments=hardware, frames=4)
    with_relay, direct = (
        ((x(draws).info < 0) != draws.bits).sum()
        for x, draws in ((x, x.draw(3.0, 24)) for x in (link, alone))
    )
    assert with_relay < direct / 2


@pytest.mark.parametrize("doppler", [0, 0.1])
def test_the_data_aided_estimator_follows_the_phase(doppler):
    channel = Multipath(doppler=doppler)
    link = Link(Perfect(), ReliabilityAware(), channel=channel, impairments=ROTATING, frames=6)
    draws = link.draw(12.0, 16)
    symbols = link.transmit(draws)
    pilots, aided = (
        power(
            x.reception(draws, symbols, symbols).source_gain[:, :6]
            - draws.gains.direct.true[:, :, 0]
        )
        for x in (link, link.with_parts(estimator=DataAided()))
    )
    assert aided < pilots / 2


def test_ofdm_is_brought_along_and_taken_back():
    assert LINK.waveform == Link(impairments=ROTATING).waveform == Ofdm()
    assert LINK.with_parts(channel=None).waveform == SingleCarrier()
    assert vfd.build_link("channel=multipath", "waveform.subcarriers=128").waveform == Ofdm(128)
    beside = vfd.build_link("impairments=rough", "impairments.oscillator={offset:0.01}")
    assert beside.impairments.oscillator == Oscillator(0.01) and beside.waveform == Ofdm()
    with pytest.warns(UserWarning, match="waveform.prefix: no effect since this link has one"):
        vfd.build_link("waveform.prefix=0.1")


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"waveform": SingleCarrier()}, "channel: Multipath.* needs waveform=ofdm"),
        ({"channel": MobileChannel(), "waveform": Ofdm()}, "channel=multipath"),
        ({"channel": Multipath(pilots=2)}, "waveform.pilot_symbols"),
    ],
)
def test_what_cannot_work_is_refused(parts, words):
    with pytest.raises(ValueError, match=words):
        LINK.with_parts(**parts)


def test_late_paths_and_unresolved_offsets_are_named():
    def said(**parts):
        with warnings.catch_warnings(action="error"):
            return " ".join(cautions(LINK.with_parts(**parts)))

    assert not said(impairments=ROTATING)
    assert "beyond the cyclic prefix" in said(channel=Multipath(delay_spread=4e-7))
    assert "beyond the cyclic prefix" in said(channel=Multipath(profile="tdl_c", delay_spread=3e-7))
    fast = Impairments(oscillator=Oscillator(0.05))
    assert "offset of 0.0222 at most" in said(impairments=fast)
    assert not said(impairments=fast, estimator=KnownGains())
    assert not said(impairments=fast, waveform=Ofdm(pilot_symbols=4))
