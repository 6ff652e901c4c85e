import math

import numpy as np
import pytest
import torch
from scipy import stats

from vfdtorch import Link, Sweep, qam, rows_of, simulate, use_backend
from vfdtorch.channel import Channel
from vfdtorch.channel.streams import Streams
from vfdtorch.coding import PlainCode, SerialCode, Uncoded
from vfdtorch.relay import Always, Crc, Direct, ErrorThreshold, Oracle, PaperRelay, Perfect
from vfdtorch.relay.receivers import READINGS


def small(selector=None, **parts):
    return Link(selector, **{"code": SerialCode(64), "frames": 4} | parts)


def relayed(link, snr_db=10.0):
    draws, seen = link.draw(snr_db, 32), []
    symbols = link.transmit(draws)
    return draws, symbols, link.run_relays(draws, symbols, lambda x, *_: seen.append(x)), seen


@pytest.mark.parametrize("order", [2, 4])
def test_uncoded_ber_meets_the_rayleigh_closed_form(order):
    link = Link(Direct(), code=Uncoded(64), modulation=qam(order))
    for row in rows_of(simulate(link, Sweep([0, 10, 20], 2048, None))):
        per_bit = 10 ** (row["snr_db"] / 10) / math.log2(order)
        assert abs(row["ber"] - (1 - math.sqrt(per_bit / (1 + per_bit))) / 2) < 3.5 * row["ber_se"]


@pytest.mark.parametrize("device", [None, torch.device("cpu")])
def test_noise_is_unit_circular_gaussian(device):
    noise = Streams(0, 0.0, 0, device=device).noise("relay", (1_000_000,)).cdouble()
    power = noise.abs().square()
    assert abs(noise.mean()) < 4e-3 and abs((noise * noise).mean()) < 6e-3
    for level in (0.1, 1, 4, 8):
        assert abs((power > level).double().mean() - math.exp(-level)) < 4e-3 * math.exp(-level / 2)


def test_what_one_relay_sent_is_what_the_other_hears():
    draws, symbols, out, seen = relayed(small())
    assert 0 < out.sent.float().mean() < 1 and out.sent.equal(out.signal != 0)
    assert not seen[0].interference.any()
    for slot in (1, 3):
        now = seen[slot]
        rest = now.received - now.gain * symbols[:, slot] - draws.relay_noise[:, slot]
        wanted = now.inter_relay_gain * out.signal[:, slot - 1]
        torch.testing.assert_close(rest, wanted, atol=1e-4, rtol=0)
        assert now.other_share[:, 0].equal(out.sent[:, slot - 1].float().mean(-1))


@pytest.mark.parametrize("reading", READINGS)
def test_the_deviation_follows_each_reading(reading):
    _, _, out, seen = relayed(small(relay=PaperRelay(reading)))
    now = seen[2]
    h, g2, a = now.gain, now.inter_relay_gain.abs() ** 2, now.other_share
    gaps = (now.received[..., None] - h[..., None] * qam(4).points).abs() ** 2
    quiet, loud = ((-gaps / v[..., None]).exp().sum(-1) / v for v in (0 * g2 + 1, 1 + g2))
    share = {
        "full": 1,
        "frame": a,
        "symbol": out.sent[:, 1],
        "inferred": (a * loud / (a * loud + (1 - a) * quiet)).float(),
    }[reading]
    wanted = (h.conj() / (h.abs() ** 2 + 1 + share * g2) * now.received - now.symbols).abs() ** 2
    torch.testing.assert_close(now.deviation, wanted, atol=1e-4, rtol=1e-4)
    assert (now.other_sent is not None) == (reading == "symbol")


def test_each_scheme_forwards_what_it_should():
    kinds = (Perfect, Crc, ErrorThreshold, Oracle, Always, Direct)
    perfect, crc, threshold, oracle, always, direct = (relayed(small(x()))[2] for x in kinds)
    assert perfect.signal.equal(relayed(small())[1]) and not direct.signal.any()
    assert always.sent.all() and always.wrong.sum() == (always.signal != perfect.signal).sum() > 0
    assert not crc.wrong.any() and not oracle.wrong.any() and threshold.wrong.any()
    assert crc.sent.all(-1).equal(crc.sent.any(-1))
    assert crc.sent.sum() < oracle.sent.sum()


@pytest.mark.parametrize("code", [SerialCode(64), PlainCode(62), Uncoded(64)])
def test_the_chain_agrees_on_both_paths(code):
    link = small(code=code, modulation=qam(16))
    draws = link.draw(14.0, 8)
    fused = link(draws)
    with use_backend("torch"):
        torch.testing.assert_close(link(draws).info, fused.info, atol=0.02, rtol=1e-3)


@pytest.mark.parametrize("selector", [None, Crc(), ErrorThreshold(), Oracle(), Direct()])
def test_the_chain_runs_on_the_meta_device(selector):
    link = small(selector, code=SerialCode(16, iterations=1), frames=1)
    out = link.to("meta")(link.draw(5.0, 3).to("meta"))
    assert out.info.is_meta and out.info.shape == (3, 1, 16)


def test_a_frame_must_fill_whole_symbols():
    with pytest.raises(ValueError, match="1024 coded bits does not fill whole symbols of 6"):
        Link(modulation=qam(64))


# From an independent prototype of the same model: 2048 runs, with (BER, standard error).
@pytest.mark.parametrize(
    ("link", "ber", "error"),
    [
        (Link(), 1.168e-2, 2.5e-4),
        (Link(Crc()), 1.373e-2, 3.0e-4),
        (Link(relay=PaperRelay("frame")), 1.607e-2, 3.0e-4),
        (Link(Crc(), channel=Channel(0.01)), 1.121e-3, 8.2e-5),
    ],
)
def test_reference_points_at_12_db(link, ber, error):
    (row,) = rows_of(simulate(link, Sweep([12], 1024, None)))
    assert abs(row["ber"] - ber) < 3.5 * math.hypot(error, row["ber_se"])


def test_both_backends_draw_the_same_gaussian_noise():
    fused = Streams(0, 0.0, 0).noise("relay", (300, 333))
    with use_backend("torch"):
        torch.testing.assert_close(Streams(0, 0.0, 0).noise("relay", (300, 333)), fused)
    samples = fused.flatten().numpy()
    assert stats.kstest(abs(samples) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(samples), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
