"""Protocols, amplifying and antennas, against closed forms."""

import itertools
import math

import numpy as np
import pytest
import torch
from scipy.special import erfc

from vfdtorch import Link, Sweep, load_results, rows_of, simulate, use_backend
from vfdtorch.channel import Channel, MobileChannel
from vfdtorch.coding import SerialCode, Uncoded
from vfdtorch.destination import LearnedMap, Lmmse, ModifiedMap, ReliabilityAware
from vfdtorch.network import FullDuplex, HalfDuplex, TwoPath
from vfdtorch.receiver import DataAided
from vfdtorch.relay import Always, Amplify, Crc, Direct, JointRelay, Perfect, SquareDeviation
from vfdtorch.theory import outage

UNCODED = Link(destination=ModifiedMap(0, None), code=Uncoded(64), frames=4)
AMPLIFY = Link(Always(), Lmmse(), Amplify())
RELAY_GAINS = (10**1.06, 10**0.44)


def row_of(link, snr_db, runs, weighted=False):
    return rows_of(simulate(link, Sweep([snr_db], runs, None, weighted), threads=1))[0]


def faded_ber(mean_snr):
    """Of Gray QPSK under Rayleigh fading."""
    return (1 - math.sqrt(mean_snr / (2 + mean_snr))) / 2


def snrs(mean_snr, runs=1_000_000):
    direct, first, second = np.random.default_rng(0).exponential(mean_snr, (3, runs))
    return direct, first * RELAY_GAINS[0], second * RELAY_GAINS[1]


@pytest.mark.parametrize("antennas", [2, 4])
def test_maximum_ratio_combining(antennas):
    link = UNCODED.with_parts(selector=Direct(), channel=Channel(destination_antennas=antennas))
    row, p = row_of(link, 0, 2048), faded_ber(1)
    terms = [math.comb(antennas - 1 + i, i) * (1 - p) ** i for i in range(antennas)]
    assert abs(row["ber"] - p**antennas * sum(terms)) < 4 * row["ber_se"]


@pytest.mark.parametrize("weighted", [False, True])
def test_half_duplex_with_a_perfect_relay(weighted):
    row = row_of(UNCODED.with_parts(selector=Perfect(), protocol=HalfDuplex()), 6, 4096, weighted)
    a, b = 10**0.6, 10**0.6 * RELAY_GAINS[1]
    assert abs(row["ber"] - (b * faded_ber(b) - a * faded_ber(a)) / (b - a)) < 4 * row["ber_se"]
    assert (row["spectral_efficiency"], row["relay_power"]) == pytest.approx((1, 1))
    assert row["goodput"] == pytest.approx(1 - row["fer"])
    assert row["ebn0_db"] == pytest.approx(6 - 10 * math.log10(2))


@pytest.mark.parametrize("weighted", [False, True])
def test_half_duplex_amplifying(weighted):
    link = AMPLIFY.with_parts(code=Uncoded(64), frames=4, protocol=HalfDuplex())
    row, (d, a, b) = row_of(link, 6, 4096, weighted), snrs(10**0.6)
    wanted = erfc(np.sqrt((d + a * b / (a + b + 1)) / 2)).mean() / 2
    assert abs(row["ber"] - wanted) < 4 * row["ber_se"]
    assert row["relay_power"] == pytest.approx(1, abs=0.05) and row["wrong_forwarded"] is None


def test_full_duplex_without_self_interference_is_two_path_without_interference():
    link = Link(code=SerialCode(64), frames=5)
    quiet, loud = (row_of(link.with_parts(protocol=FullDuplex(x)), 6, 256) for x in (-100, 5))
    two_path = row_of(link.with_parts(channel=Channel(inter_relay=0)), 6, 256)
    assert quiet["bit_errors"] == pytest.approx(two_path["bit_errors"], rel=0.005)
    assert loud["forwarded"] < 0.9 * quiet["forwarded"]


@pytest.mark.parametrize(("passes", "wanted"), [(1, 0.2156), (4, 0.05105)])
def test_amplifying_matches_an_independent_prototype(passes, wanted):
    row = row_of(AMPLIFY.with_parts(destination=Lmmse(passes)), 6, 256)
    assert abs(row["fer"] - wanted) < 4 * row["fer_se"]


@pytest.mark.parametrize("protocol", [TwoPath(), HalfDuplex(), FullDuplex(0)])
@pytest.mark.parametrize(
    "channel", [Channel(pilots=2), Channel(relay_antennas=2, destination_antennas=3)]
)
def test_the_lmmse_destinations_llrs_are_calibrated(protocol, channel):
    link = Link(Always(), Lmmse(1), Amplify(), channel, Uncoded(64), frames=4, protocol=protocol)
    draws = link.draw(-3.0, 1024)
    llr = link(draws).info
    claimed, found = torch.sigmoid(-llr.abs()).mean(), ((llr < 0) != draws.bits).float().mean()
    assert claimed.item() == pytest.approx(found.item(), rel=0.05)


@pytest.mark.parametrize("scheme", ["direct", "decode", "amplify", "perfect"])
def test_outage_matches_simulated_mutual_information(scheme):
    d, a, b = snrs(2.0)
    bits = {
        "direct": np.log2(1 + d),
        "decode": np.log2(1 + d + b * (np.log2(1 + a) / 2 >= 0.8)) / 2,
        "amplify": np.log2(1 + d + a * b / (a + b + 1)) / 2,
        "perfect": np.log2(1 + d + b),
    }[scheme]
    low, high, higher = outage([10 * math.log10(2), 50, 60], 0.8, scheme).tolist()
    assert low == pytest.approx((bits < 0.8).mean(), rel=0.02)
    assert high / higher == pytest.approx(10 if scheme == "direct" else 100, rel=0.01)


@pytest.mark.parametrize(
    ("protocol", "channel"),
    list(
        itertools.product(
            [HalfDuplex(), FullDuplex()],
            [MobileChannel(pilot_spacing=4), Channel(pilots=1, relay_antennas=2)],
        )
    ),
)
@pytest.mark.parametrize(
    "parts",
    [
        {"selector": SquareDeviation(), "destination": LearnedMap(iterations=2)},
        {"selector": Crc(), "relay": JointRelay(passes=2), "destination": ReliabilityAware(2)},
    ],
)
@torch.no_grad()
@pytest.mark.slow
def test_protocols_combine_with_the_rest(protocol, channel, parts):
    small = {"code": SerialCode(32, iterations=2), "frames": 3, "estimator": DataAided(2)}
    link = Link(channel=channel, protocol=protocol, **small, **parts)
    draws = link.draw(15.0, 8)
    fused = link(draws).info
    with use_backend("torch"):
        torch.testing.assert_close(fused, link(draws).info, atol=0.1, rtol=0.02)
    assert ((fused < 0) != draws.bits).float().mean() < 0.03


def test_a_second_relay_antenna_rescues_the_papers_relay():
    link = Link(Crc(), code=SerialCode(64), frames=6)
    one, two = (row_of(link.with_parts(channel=Channel(relay_antennas=n)), 24, 64) for n in (1, 2))
    assert one["forwarded"] < 0.8 and two["forwarded"] > 0.98


SMALL = (
    "code.info_bits=32",
    "frames=3",
    "sweep.snr_db=[0,6]",
    "sweep.max_runs=16",
    "output_dir=out",
)


@pytest.mark.figures
def test_amplifying_brings_its_destination_and_decoding_baselines_keep_theirs(cli, tmp_path):
    cli("evaluate", *SMALL, "baselines=[amplify]", "outage=[decode]")
    assert [x["destination"] for x in rows_of(load_results("out"))[::2]] == [
        "modified_map",
        "lmmse",
    ]
    assert "outage, decode, 1 bit" in (tmp_path / "out/overlays.csv").read_text()
    chosen = ("scheme=amplify", "destination=lmmse", "destination.passes=2", "baselines=[crc]")
    with pytest.warns(UserWarning, match="use modified_map"):
        cli("evaluate", *SMALL, *chosen, "output_dir=chosen")
    rows = rows_of(load_results("chosen"))[::2]
    assert [(x["destination"], x["passes"]) for x in rows] == [("lmmse", 2), ("modified_map", None)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("destination=lmmse",), "needs scheme=amplify"),
        (("channel=multipath", "sweep=deep"), "needs block fading"),
        (("scheme=amplify", "detector=robust"), "detector=nominal"),
        (("outage=[direct]", "channel=rician"), "Rayleigh"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(cli, tmp_path, arguments, cause):
    error = cli("evaluate", *arguments, status=2)
    assert cause in error and error.count("\n") == 1 and not list(tmp_path.iterdir())
