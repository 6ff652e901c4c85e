"""Each node's own power, points, amplifier and receiver, and the choice among several relays."""

import cmath
import dataclasses
from typing import NamedTuple

import numpy as np
import pytest
import torch
from scipy import stats

import vfdtorch as vfd
from vfdtorch import Link, Sweep
from vfdtorch.channel import Channel, Geometry, Impairments, Power, Rapp
from vfdtorch.coding import SerialCode
from vfdtorch.destination import ReliabilityAware
from vfdtorch.modem import Constellation, relabelled
from vfdtorch.montecarlo.tasks import Task
from vfdtorch.network import FullDuplex, HalfDuplex, Opportunistic, parts
from vfdtorch.receiver import Detector, KnownGains, NominalDetector, RobustDetector, ToldDetector
from vfdtorch.relay import Always, Amplify, Crc, JointRelay, PaperRelay, Perfect

SMALL = Link(code=SerialCode(64), frames=4)
JOINT = SMALL.with_parts(selector=Always(), relay=JointRelay(), destination=ReliabilityAware(2))
ROTATED = Constellation.from_points([x * cmath.exp(0.6j) for x in vfd.qam(4).values])
VARYING = Impairments(Rapp(backoff_db=[0, 3], phase_deg=[-25, 25]))
pytestmark = pytest.mark.filterwarnings("ignore:reliability_aware")


def rows(links, snr_db=6, runs=256, **options):
    results = vfd.simulate(links, Sweep([snr_db], runs, None), threads=1, **options)
    return vfd.rows_of(results)


def decided(link, snr_db):
    """On the random numbers of 5 dB, whatever the SNR."""
    streams = vfd.channel.streams.Streams(0, 5.0, 0)
    return link(link.draw_around(streams, link.draw_gains(streams, 32, snr_db))).info


@pytest.mark.parametrize("pilots", [None, 2])
@pytest.mark.parametrize("link", [SMALL, JOINT, Link(relay=Amplify(), frames=3)])
def test_a_power_equals_the_same_change_in_the_gains(link, pilots):
    powered = link.with_parts(power=Power(3, -4), channel=Channel(pilots=pilots))
    moved = Channel(10**-0.7, relay_destination_db=4.4 - 7, pilots=pilots)
    wanted = decided(link.with_parts(channel=moved), 8.0)
    torch.testing.assert_close(decided(powered, 5.0), wanted, atol=0.02, rtol=0.01)


def test_self_interference_and_the_columns_count_the_power():
    duplex = SMALL.with_parts(selector=Always(), protocol=FullDuplex(-10))
    powered = duplex.with_parts(power=Power(2, -6))
    residue = powered.draw(20.0, 1).gains.between_relays.belief.error_var
    assert residue.flatten()[0].item() == pytest.approx(10**0.4)
    (row,) = rows(powered, runs=4)
    assert (row["relay_power"], row["ebn0_db"]) == pytest.approx((10**-0.6, 8), rel=1e-5)


@pytest.mark.parametrize("points", [ROTATED, relabelled([2, 0, 3, 1])])
@pytest.mark.parametrize("link", [SMALL, JOINT, SMALL.with_parts(selector=Perfect())])
def test_rotated_or_relabelled_qpsk_has_the_same_error_rates(link, points):
    same, other = rows({"same": link, "other": link.with_parts(relay_modulation=points)}, 4, 512)
    assert other["bit_errors"] != same["bit_errors"]
    assert other["ber"] == pytest.approx(same["ber"], abs=3 * same["ber_se"])
    assert other["wrong_forwarded"] == pytest.approx(same["wrong_forwarded"], rel=0.25)


def test_a_relay_that_leaves_its_points_is_named():
    class Scaled(PaperRelay):
        size = 2

        def waveform(self, seen):
            return self.size * seen.symbols

    class Faithful(Scaled):
        size = 1

    for relay, points in ((Scaled(), None), (Faithful(), ROTATED)):
        with pytest.warns(UserWarning, match="constellation that receivers assume"):
            rows(SMALL.with_parts(relay=relay, relay_modulation=points), runs=2)
    assert not list(vfd.network.advice.cautions(SMALL.with_parts(relay=Faithful())))


@pytest.mark.parametrize("relays", [3, 4, 8])
def test_the_chosen_relay_has_the_law_of_the_best_of_its_rivals(relays):
    link = Link(protocol=Opportunistic(relays), frames=3)
    hops = link.draw(0.0, 4000).gains
    wanted, unwanted = (x.abs().square().numpy() for x in hops.true[[1, 3]])
    mean = 10**1.06

    def law(x, interference):
        return (1 - np.exp(-x / mean) / (1 + interference * x / mean)) ** (relays - 1)

    assert stats.kstest(wanted[:, 0], lambda x: law(x, 0)).pvalue > 0.001
    assert stats.kstest(wanted[:, 2] / (1 + unwanted[:, 1]), lambda x: law(x, mean)).pvalue > 0.001
    assert stats.kstest(hops.true[2, :, 1].abs().square() / 10**0.44, "expon").pvalue > 0.001
    chosen = hops.nodes.relay
    assert (chosen.diff() != 0).all() and chosen[:, 0].max() == relays - 2


def test_two_opportunistic_relays_are_the_papers():
    paper, two = rows({"paper": SMALL, "two": SMALL.with_parts(protocol=Opportunistic(2))})
    assert two["bit_errors"] == paper["bit_errors"]


def test_relays_are_chosen_by_their_estimates_unless_the_gains_are_known():
    link = SMALL.with_parts(protocol=Opportunistic(), channel=Channel(pilots=1))
    links = (link, link.with_parts(relay_estimator=KnownGains()))
    estimated, known = (x.draw(-12.0, 512).gains.true[1, :, 0].abs().mean() for x in links)
    assert known > 1.1 * estimated
    placed = Channel(geometry=Geometry([(0.4, 0.3), (0.6, -0.2)]))
    with pytest.raises(ValueError, match="places two relays"):
        link.with_parts(channel=placed)


@pytest.mark.parametrize("protocol", [None, HalfDuplex(), Opportunistic(3)])
def test_told_knows_each_nodes_amplifier(protocol):
    link = JOINT.with_parts(impairments=VARYING, modulation=vfd.qam(16), protocol=protocol)
    draws = link.draw(70.0, 32)
    nodes, symbols = link.nodes(draws), link.transmit(draws)
    source, relayed = (x.send(symbols) for x in (nodes.source, nodes.relays))
    assert (source - relayed).abs().mean() > 0.02
    assert relayed.abs().square().mean().item() == pytest.approx(1, abs=0.03)
    errors = [
        ((link.with_parts(detector=x)(draws).info < 0) != draws.bits).sum()
        for x in (ToldDetector(), RobustDetector(calibrated=True), NominalDetector())
    ]
    assert errors[0] == errors[1] == 0
    assert errors[2] > 0 or not link.timetable.overlaps


class Slots(NamedTuple):
    heard: torch.Tensor


class Counting(Detector):
    """Notes how often it has learned before each detection."""

    def __init__(self):
        super().__init__()
        self.log = []

    def start(self, runs, scene):
        return Slots(torch.zeros(runs))

    def learn(self, given, memory, scene):
        assert given.prior.shape[:2] == given.y.shape[:2] == scene.sender.shape
        return Slots(memory.heard + 1)

    def recall(self, given, memory, scene):
        self.log.append(memory.heard)
        return given


@pytest.mark.parametrize("protocol", [None, Opportunistic(4)])
def test_each_relay_keeps_its_own_memory_through_a_run(protocol):
    link = SMALL.with_parts(selector=Crc(), relay_detector=Counting(), protocol=protocol, frames=6)
    draws = link.draw(10.0, 5)
    link(draws)
    relay = link.nodes(draws).relay
    earlier = (relay[:, :, None] == relay[:, None, :]).tril(-1).sum(-1)
    assert torch.equal(torch.stack(link.relay_detector.log, 1), earlier.float())


def test_a_detector_can_serve_the_destination_alone():
    link = JOINT.with_parts(detector=Counting(), relay_detector=NominalDetector())
    link(link.draw(0.0, 3))
    assert [x[0].item() for x in link.detector.log] == [0, 0, 1, 1]


def test_a_kind_that_names_no_stage_shares_none(monkeypatch):
    monkeypatch.setitem(parts.KINDS, "selector", parts.Kind(torch.nn.Module, Crc, optional=False))
    one, other = (Task(SMALL.with_parts(selector=x)).stage_keys() for x in (Crc(), Always()))
    assert not set(one.values()) & set(other.values())


def test_the_flat_fields_are_views_that_a_program_may_replace():
    draws = SMALL.draw(10.0, 2)
    symbols = SMALL.transmit(draws)
    reception = SMALL.reception(draws, symbols, symbols)
    assert reception.antennas is reception.heard
    assert reception.received.data_ptr() == reception.heard.samples.data_ptr()
    muted = dataclasses.replace(reception, received=0 * reception.received)
    assert muted.detect(0.2).source.abs().max() < 1e-3 < reception.detect(0.2).source.abs().max()
