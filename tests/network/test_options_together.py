"""Physics that one option must remember of another, and what is said of a user's own part."""

import numpy as np
import pytest
import torch
from torch.nn.functional import pad

import vfdtorch as vfd
from vfdtorch import Link, Sweep
from vfdtorch.channel import (
    Channel,
    Geometry,
    Impairments,
    Impulsive,
    MobileChannel,
    NoiseLaw,
    Rapp,
    Student,
    Timetable,
)
from vfdtorch.coding import Decoded, SerialCode, Uncoded
from vfdtorch.destination import Lmmse, ModifiedMap, ReliabilityAware
from vfdtorch.network import FullDuplex, HalfDuplex, Protocol
from vfdtorch.receiver import ToldDetector
from vfdtorch.relay import Amplify, JointRelay, LlrThreshold, Perfect

SMALL = Link(code=SerialCode(64), frames=4)


def row_of(link, snr_db=10, runs=64):
    return vfd.rows_of(vfd.simulate(link, Sweep([snr_db], runs, None), threads=1))[0]


class Loud(NoiseLaw):
    def scale(self, unit, random):
        return 3 * unit


def echoing(x):
    return x + 0.5j * pad(x, (2, 0))[..., :-2]


@pytest.mark.parametrize("law", [Impulsive(0.2, 30), Student(8), Loud()])
@pytest.mark.parametrize(
    "channel", [Channel(pilots=1), Channel(pilots=5, relay_antennas=2), MobileChannel(doppler=0.3)]
)
def test_pilots_meet_the_noise_law_and_state_their_real_error(law, channel):
    def errors(link):
        true, belief = link.draw(12.0, 2048).gains.by_name().to_relay
        return (true - belief.gain).abs().square().mean().item(), belief.error_var.mean().item()

    link = SMALL.with_parts(channel=channel)
    real, stated = errors(link.with_parts(impairments=Impairments(noise=law)))
    assert real == pytest.approx(stated, rel=0.08)
    assert real > 1.2 * errors(link)[0]


@pytest.mark.parametrize("protocol", [None, HalfDuplex(), FullDuplex()])
@pytest.mark.parametrize("law", [Impulsive(0.1, 1000), Student(1.5), Loud()])
def test_an_amplifying_relay_keeps_its_limit_in_every_frame(protocol, law):
    link = Link(relay=Amplify(), impairments=Impairments(noise=law), protocol=protocol, frames=3)
    draws = link.draw(-5.0, 32)
    power = link.run_relays(draws, link.transmit(draws)).signal.abs().square().mean(-1)
    assert 0.9 < power.mean() <= power.max() < 1.001


def test_lmmse_gets_no_worse_with_the_snr_under_distortion():
    hardware = Impairments(Rapp(backoff_db=0))
    link = Link(relay=Amplify(), impairments=hardware, code=SerialCode(128), frames=4)
    assert type(link.destination) is Lmmse
    assert row_of(link, 45)["ber"] <= row_of(link, 15)["ber"] < 0.01


def test_an_amplifier_with_memory_has_unit_power_and_is_told_to_be_no_bound():
    link = SMALL.with_parts(impairments=Impairments(echoing), modulation=vfd.qam(16))
    sent = link.amplify(link.transmit(link.draw(10.0, 512)))
    assert sent.abs().square().mean() == pytest.approx(1, abs=0.03)
    with pytest.warns(UserWarning, match="told is no bound"):
        row_of(link.with_parts(detector=ToldDetector()), runs=2)


@pytest.mark.parametrize("delay", [1, 2, 3, 4])
def test_a_frame_goes_to_a_relay_that_is_not_sending(delay):
    class Delayed(Protocol):
        def timetable(self, frames):
            return Timetable(range(frames), range(delay, frames + delay))

    unequal = Channel(geometry=Geometry([(0.2, 0.1), (0.7, -0.1)]))
    link = Link(channel=unequal, protocol=Delayed(), frames=9)
    to_relay, from_relay = link.mean_snr(0.0)[1:3, 0]
    assert (to_relay[delay:] != to_relay[:-delay]).all()
    assert ((to_relay == to_relay[0]) == (from_relay == from_relay[0])).all()


def test_one_half_duplex_relay_cannot_hear_while_it_sends():
    class Greedy(Protocol):
        relays = 1

        def timetable(self, frames):
            return Timetable.overlapping(frames)

    with pytest.raises(ValueError, match="send and listen at once in slot 1"):
        Link(protocol=Greedy())


@pytest.mark.parametrize("law", [Impulsive(), Student()])
def test_the_robust_destination_beats_the_papers_where_the_default_loses(law):
    def frame_errors(destination):
        link = Link(Perfect(), destination, impairments=Impairments(noise=law), frames=4)
        return row_of(link, 15, 256)["frame_errors"]

    with pytest.warns(UserWarning, match="destination.robust=true"):
        default = frame_errors(ReliabilityAware())
    paper = frame_errors(ModifiedMap())
    assert frame_errors(ReliabilityAware(robust=True)) <= paper < default / 2


class Scaled:
    def __init__(self, size, seeded=True):
        self.size, self.seeded = size, seeded

    def draw(self, random, shape):
        random = random if self.seeded else np.random.default_rng()
        return self.size * np.exp(2j * np.pi * random.random(shape))


@pytest.mark.parametrize(
    ("law", "words"), [(Scaled(0.5), r"-6\.0 dB"), (Scaled(1, False), "other fades for the same")]
)
def test_faults_of_a_fading_law_are_named(law, words):
    with pytest.warns(UserWarning, match=words):
        row_of(SMALL.with_parts(channel=Channel(fading=law)), runs=2)


class NoExtrinsics(Uncoded):
    def decode(self, llr, coded=False, scales=None):
        return Decoded(llr, None)


@pytest.mark.parametrize(
    "parts",
    [
        {"relay": JointRelay()},
        {"selector": LlrThreshold(llr="joint")},
        {"destination": ReliabilityAware(robust=True)},
        {"relay": Amplify()},
    ],
)
def test_a_code_without_extrinsics_is_named_where_they_are_needed(parts):
    link = Link(code=NoExtrinsics(16), frames=2, **parts)
    with pytest.raises(ValueError, match=r"NoExtrinsics.*no extrinsic"), torch.no_grad():
        link(link.draw(5.0, 2))
