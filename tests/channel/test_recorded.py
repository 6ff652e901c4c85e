"""Recorded gains, which these tests draw from known laws."""

import numpy as np
import pytest
import torch

import vfdtorch as vfd
from vfdtorch.channel import Ofdm, RecordedChannel
from vfdtorch.channel.streams import EVALUATION, TRAINING, VALIDATION, Streams
from vfdtorch.coding import Uncoded
from vfdtorch.network import Opportunistic

pytestmark = pytest.mark.filterwarnings("error:.*(keeps state|cannot be resumed)")
SMALL = ("code=uncoded", "code.info_bits=32", "frames=2", "backend=torch", "threads=1")
SWEEP = ("baselines=[]", "sweep.snr_db=10", "sweep.max_runs=8")
WORDS = ("evaluate", "channel=recorded", *SMALL, *SWEEP)


def rayleigh(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def echoes(snapshots=4000, subcarriers=16):
    return np.fft.fft(rayleigh(snapshots, 3), subcarriers)


def link_of(snapshots, selector=None, protocol=None, **settings):
    channel = RecordedChannel(snapshots=snapshots, **settings)
    selector = selector or vfd.relay.Direct()
    return vfd.Link(selector, channel=channel, code=Uncoded(32), frames=4, protocol=protocol)


def rows(link, runs, **options):
    sweep = vfd.Sweep([10], runs, None)
    return vfd.rows_of(vfd.simulate(link, sweep, backend="torch", threads=1, **options))


@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e200])
@pytest.mark.parametrize("shape", [(100_000,), (8000, 16)])
def test_rayleigh_gains_of_any_scale_meet_the_closed_form(scale, shape):
    link = link_of(scale * rayleigh(*shape)).with_parts(estimator=vfd.receiver.KnownGains())
    (row,) = rows(link, 2048)
    assert row["ber"] == pytest.approx((1 - (5 / 6) ** 0.5) / 2, rel=0.06)


@pytest.mark.parametrize("width", [1, 16])
def test_training_and_validation_never_meet_the_snapshots_of_evaluation(width):
    marked = np.repeat([1, -1], [30, 10])[:, None] * np.ones(width)
    link = link_of(marked, vfd.relay.Crc(), Opportunistic(3), relay_antennas=2)
    for purpose, sign in ((EVALUATION, 1), (TRAINING, -1), (VALIDATION, -1)):
        hops = link.draw_gains(Streams(0, 10.0, 0, purpose), 64, 10.0).by_name()
        for hop in (hops.direct, hops.to_relay, hops.from_relay, hops.between_relays):
            assert (sign * hop.true.real > 0).all()


@pytest.mark.parametrize("snapshots", [rayleigh(4000), echoes()], ids=["flat", "wide"])
def test_antennas_are_independent_and_pilots_state_their_error(snapshots):
    pilots = 2 if snapshots.ndim == 1 else None
    link = link_of(snapshots, destination_antennas=2, pilots=pilots)
    true, belief = link.draw(10.0, 512).gains.by_name().direct
    assert true.abs().square().mean() == pytest.approx(10, rel=0.1)
    assert (true[:, :, 0] * true[:, :, 1].conj()).mean().abs() < 0.6
    error = (true - belief.gain).abs().square().mean().item()
    assert error == pytest.approx(belief.error_var.mean().item(), rel=0.1) and error < 0.5


def test_an_opportunistic_relay_chooses_among_independent_snapshots():
    link = link_of(rayleigh(4000), vfd.relay.Crc(), Opportunistic(4), inter_relay=0)
    best = link.draw(0.0, 1024).gains.by_name().to_relay.true.abs().square().mean()
    assert best / 10**1.06 == pytest.approx(1 + 1 / 2 + 1 / 3, rel=0.06)


def test_a_grid_changes_its_keys_and_its_reprs_stay_short():
    link = link_of(echoes())
    one, two = rows(link, 64, over={"channel.destination_antennas": [1, 2]})
    assert one["ber"] > 2 * two["ber"] and link.waveform == Ofdm(16)
    assert len(repr(link.channel)) < 300 and len(repr(link)) < 1500


@pytest.mark.parametrize("dead", [3, 40])
def test_odd_columns_and_a_small_set_are_named(tmp_path, dead):
    levels = np.r_[1, 1, 40, np.ones(16), np.full(dead, 0.01)]
    np.save(tmp_path / "h.npy", rayleigh(200, len(levels)) * levels)
    channel = RecordedChannel.from_file(tmp_path / "h.npy", [1, len(levels) - 1])
    few, weak, strong = channel.cautions(None)
    assert "150 recorded snapshots" in few and "columns 2 lie" in strong
    assert f"columns 19 to {18 + dead} lie" in weak and "channel.columns=[3,18]" in weak
    assert len(list(RecordedChannel.from_file(tmp_path / "h.npy", [3, 18]).cautions(None))) == 1


def test_empty_snapshots_and_a_fixed_phase_are_named():
    gains = abs(rayleigh(4000)) * (np.arange(4000) != 7)
    empty, fixed = RecordedChannel(snapshots=gains).cautions(None)
    assert "snapshots 7 hold only zeros" in empty and "the same phase" in fixed


def test_a_folder_follows_the_content_and_says_which_data_it_used(cli):
    np.save("a.npy", echoes())
    np.save("b.npy", echoes().T)
    cli(*WORDS, "channel.file=a.npy", "output_dir=out")
    turned = ("channel.file=b.npy", "channel.snapshots_in=columns")
    cli(*WORDS, *turned, "sweep.max_runs=200", "output_dir=out")
    results = vfd.load_results("out")
    (curve,), (row,) = results.curves, vfd.rows_of(results)
    assert curve.data_files == {curve.settings["channel"]["data"]: "b.npy"} and row["runs"] == 200
    changed = ("channel.file=a.npy", "channel.columns=[0,7]", "output_dir=out")
    assert "holds results with channel.data=" in cli(*WORDS, *changed, status=2)


def test_curves_switch_to_it_and_away_from_it(cli):
    np.save("h.npy", echoes())
    placed = "channel.geometry={relays:[[0.4,0.3],[0.4,-0.3]]}"
    cli(*WORDS, "channel.file=h.npy", placed, "curves=[{},{channel:rayleigh}]", "output_dir=a")
    curves = "curves=[{channel:recorded,channel.file:h.npy},{}]"
    cli("evaluate", *SMALL, *SWEEP, curves, "output_dir=b")
    for folder in "ab":
        assert [bool(x.data_files) for x in vfd.load_results(folder).curves] == [True, False]


@pytest.mark.parametrize(
    ("words", "wanted"),
    [
        ("channel.file=null", "channel.file=null"),
        ("channel.file=none.npy", "channel.file='none.npy'"),
        ("channel.file=cube.npy", "channel.file='cube.npy'"),
        ("channel.file=turned.npy", "channel.snapshots_in=null"),
        ("channel.columns=[3,16]", "channel.columns=16"),
        ("channel.columns=[5,3]", "channel.columns=[5, 3]"),
        ("channel.training_share=1", "channel.training_share=1"),
        ("+channel.colums=[1,2]", "Did you mean 'columns'"),
        ("waveform.subcarriers=8", "waveform.subcarriers is 8"),
        ("waveform=single_carrier", "needs waveform=ofdm"),
        ("sweep.importance_sampling=true", "importance_sampling"),
    ],
)
@pytest.mark.slow
def test_a_mistake_names_its_full_key(cli, words, wanted):
    for name, x in {"h": echoes(), "turned": echoes().T, "cube": rayleigh(4, 4, 4)}.items():
        np.save(name, x)
    (line,) = cli(*WORDS, "channel.file=h.npy", words, status=2).splitlines()
    assert wanted in line and len(line) < 350


def test_a_training_without_a_share_is_refused():
    link = link_of(torch.tensor(rayleigh(50)), training_share=0)
    with pytest.raises(ValueError, match=r"training_share=0.0: leaves training no snapshot"):
        link.draw(0.0, 1, training=True)
