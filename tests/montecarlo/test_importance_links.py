"""Importance sampling with several antennas, with a choice of relays, and of amplifying relays."""

import math

import numpy as np
import pytest
from scipy.special import erfc, gammainc

from vfdtorch import Link, Sweep, build_link, compare, load_results, rows_of, simulate
from vfdtorch.channel import Channel
from vfdtorch.channel.streams import Streams
from vfdtorch.core.checks import InputError
from vfdtorch.montecarlo import corrections
from vfdtorch.montecarlo.importance_draws import proposal_for, weighted_gains
from vfdtorch.montecarlo.records import MAX_WEIGHT
from vfdtorch.network import Opportunistic

RELAYS, DESTINATION = "channel.relay_antennas=2", "channel.destination_antennas=2"
THREE = "protocol=opportunistic protocol.relays=3"


def small(words):
    return build_link("frames=3", "code.info_bits=16", *words.split())


def powers(gains):
    """[4, runs, frames], summed over the antennas."""
    return np.stack([x.true.abs().square().sum(2).mean(-1).numpy() for x in gains.by_name()])


def agrees(samples, exact, precision):
    error = samples.std() / math.sqrt(len(samples))
    return abs(samples.mean() - exact) < 4 * error < precision * exact


@pytest.mark.parametrize(
    "words",
    [
        f"{RELAYS} channel.destination_antennas=3 channel=rician channel.pilots=2",
        f"{RELAYS} {THREE} power.relay_db=-6",
        f"{DESTINATION} waveform=ofdm waveform.subcarriers=4 {THREE}",
        "scheme=amplify channel.geometry={relays:[[0.4,0.3],[0.6,-0.2]]}",
        f"scheme=amplify {RELAYS} {DESTINATION} {THREE}",
        "scheme=amplify protocol=half_duplex",
    ],
)
def test_weights_restore_the_law_of_the_gains_that_the_chain_meets(words):
    link, block = small(words), (Streams(0, 15.0, 0), 4000, 15.0)
    gains, weights = weighted_gains(link, *block)
    assert proposal_for(link, 15.0).chances.sum() == pytest.approx(1)
    assert agrees(weights, 1, 0.2) and 0 <= weights.min() < weights.max() <= MAX_WEIGHT
    tilted, plain = powers(gains), powers(link.draw_gains(*block))
    low = np.quantile(plain, 0.05, 1, keepdims=True)
    found = weights[:, None] * (tilted < low)
    assert (abs(found.mean(1) - 0.05) < 4.5 * np.sqrt((found.var(1) + 0.05) / 4000)).all()
    assert (tilted < low)[:3].mean((1, 2)).min() > 0.06


@pytest.mark.parametrize("antennas", [2, 4])
def test_the_outage_of_both_copies_follows_the_gamma_law_of_combining(antennas):
    link = Link(channel=Channel(destination_antennas=antennas), frames=2)
    gains, weights = weighted_gains(link, Streams(1, 40.0, 0), 20_000, 40.0)
    direct, _, relayed, _ = powers(gains)[..., 0]
    exact = gammainc(antennas, 3 / link.mean_snr(40.0)[::2, 0, 0]).prod()
    assert exact < 1e-14 and agrees(weights * (direct < 3) * (relayed < 3), exact, 0.5)


@pytest.mark.parametrize(("hop", "frame"), [(1, 1), (2, 2)])
def test_the_proposal_of_amplify_gives_the_chance_of_two_deep_fades(hop, frame):
    link = small("scheme=amplify power.relay_db=-6")
    gains, weights = weighted_gains(link, Streams(0, 50.0, 0), 12_000, 50.0)
    both = (powers(gains)[[0, hop], :, frame] < [[2], [10]]).all(0)
    exact = gammainc(1, [2, 10] / link.mean_snr(50.0)[[0, hop], 0, frame]).prod()
    assert exact < 1e-8 and agrees(weights * both, exact, 0.4)


@pytest.mark.parametrize(("relays", "antennas"), [(4, 1), (3, 2)])
def test_the_outage_of_the_best_relay_follows_its_closed_form(relays, antennas):
    channel = Channel(inter_relay=0.0, relay_antennas=antennas)
    link = Link(channel=channel, protocol=Opportunistic(relays), frames=2)
    gains, weights = weighted_gains(link, Streams(1, 30.0, 0), 20_000, 30.0)
    exact = gammainc(antennas, 2 / link.mean_snr(30.0)[1, 0, 0]) ** (relays - 1)
    assert exact < 1e-7 and agrees(weights * (powers(gains)[1, :, 1] < 2), exact, 0.5)


@pytest.mark.parametrize(
    ("words", "snr_db"),
    [
        (RELAYS, 6),
        (DESTINATION, 5),
        (f"{RELAYS} {DESTINATION}", 2),
        (THREE, 9),
        ("protocol=opportunistic protocol.relays=4", 9),
        ("scheme=amplify", 9),
    ],
)
def test_weighted_and_plain_estimates_agree(words, snr_db):
    link = small(f"{words} code.iterations=2")
    plain, weighted = (
        rows_of(simulate(link, Sweep([snr_db], 2048, None, x), seed=x + 1, pass_blocks=32))[0]
        for x in (False, True)
    )
    for rate in ("ber", "fer"):
        error = math.hypot(plain[f"{rate}_se"], weighted[f"{rate}_se"])
        assert abs(plain[rate] - weighted[rate]) < 3.5 * error < 0.6 * plain[rate]


def test_curves_of_different_proposals_keep_their_counts_and_are_compared():
    links = {x: small(x) for x in ("scheme=crc", "scheme=amplify", "scheme=perfect")}
    together = simulate(links, Sweep([18, 24], 512, None, True), pass_blocks=3)
    alone = simulate(links["scheme=amplify"], Sweep([24, 36], 512, None, True), threads=1)
    shared, (same, deep) = rows_of(together)[3], rows_of(alone)
    assert (shared["task"], shared["ber"]) == (same["task"], pytest.approx(same["ber"]))
    assert deep["reliable"] and deep["variance_gain"] > 3000
    comparison = compare(together, "scheme=perfect", 1e-5)
    gain = comparison.summary[1]
    assert gain["gain_db_low"] < gain["gain_db"] < gain["gain_db_high"] < 0
    assert [x["shared_runs"] for x in comparison.ratios] == [512] * 4


def test_counts_from_the_former_proposal_of_amplify_open_but_do_not_continue(tmp_path, monkeypatch):
    link, sweep = small("scheme=amplify"), Sweep([9], 16, None, True)
    with monkeypatch.context() as patch:
        patch.setattr(corrections, "amplifies", lambda _: False)
        simulate(link, sweep, output_dir=tmp_path)
    with pytest.raises(InputError, match="importance sampling of amplify-and-forward"):
        simulate(link, sweep, output_dir=tmp_path)
    both = load_results(tmp_path)
    both.merge(simulate(link, sweep, seed=1))
    assert [x["runs"] for x in rows_of(both)] == [16, 16]


def test_a_class_that_draws_further_antennas_itself_is_refused():
    class OwnChannel(Channel):
        def state(self, first, *_):
            return self.of_antennas([first, first])

    class OwnLink(Link):
        def draw_gains(self, *arguments, **options):
            return super().draw_gains(*arguments, **options)

    for link in (Link(channel=OwnChannel(relay_antennas=2)), OwnLink(protocol=Opportunistic(3))):
        with pytest.raises(InputError, match=r"cannot steer .* Own"):
            simulate(link, Sweep([9], 16, None, True))


def test_shallow_fades_of_three_antennas_are_drawn_as_often_as_uncoded_errors_need():
    """Without noise in the estimate, this is the mean of Q(sqrt(2 |h|^2)) under the weights."""
    link = build_link("modulation=bpsk", "frames=1", "channel.destination_antennas=3")
    gains, weights = weighted_gains(link, Streams(0, 30.0, 0), 8000, 30.0)
    error_rate = erfc(np.sqrt(powers(gains)[0, :, 0])) / 2
    assert agrees(weights * error_rate, 10 / (4 * 1000) ** 3, 0.2)
    # This is the variance that the noise adds. With deep fades alone it is twice the bound.
    assert (weights**2 * error_rate).mean() < 10_000 * (weights * error_rate).mean() ** 2


def test_unused_relays_change_no_weight_and_many_antennas_bring_a_warning():
    block = (Streams(0, 10.0, 0), 64, 10.0)
    two, three = (weighted_gains(small(f"scheme=direct {x}"), *block)[1] for x in ("", THREE))
    np.testing.assert_array_equal(two, three)
    with pytest.warns(UserWarning, match="rare noise"):
        simulate(small("channel.destination_antennas=4"), Sweep([0], 2, None, True))
