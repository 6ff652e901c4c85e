"""Exports, and the table as .mat."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.io import loadmat

from vfdtorch import Link, build_link, export, exporting

SMALL = ("frames=3", "code.info_bits=64")
LINKS = [
    (),
    ("scheme=direct",),
    ("scheme=amplify", "protocol=half_duplex"),
    ("protocol=full_duplex", "channel.pilots=2"),
    ("protocol=opportunistic", "impairments=rough"),
    ("channel=mobile", "channel.relay_antennas=2", "channel.destination_antennas=3"),
    ("channel=multipath", "impairments=oscillator", "channel.destination_antennas=2"),
]


def rebuilt(a):
    """The samples at the relays and the destination, as the docs give them."""

    def by_slot(hop, sender):
        x = a[f"{hop}_gain"] * a.get(f"{hop}_signal", a[f"{sender}_signal"])[:, :, None]
        out = x.new_zeros(len(x), a["destination_samples"].shape[1], *x.shape[2:])
        return out.index_copy(1, a[f"{sender}_slots"], x)

    at_relays = by_slot("to_relay", "source") + by_slot("between_relays", "relay")
    at_destination = by_slot("direct", "source") + by_slot("from_relay", "relay")
    return (
        at_relays[:, a["source_slots"]] + a["relay_noise"],
        at_destination + a["destination_noise"],
    )


@pytest.mark.parametrize("words", LINKS, ids=" ".join)
def test_holds_what_the_nodes_hear(words):
    link = build_link(*SMALL, *words)
    a, draws, seen = export(link, 9, 4, seed=2), link.draw(9, 4, 2, training=True), []
    symbols = link.transmit(draws)
    relayed = link.run_relays(draws, symbols, lambda x, *_: seen.append(x.heard.samples))
    heard = link.reception(draws, symbols, relayed.signal).heard
    assert torch.equal(a["bits"], draws.bits)
    assert not torch.equal(a["bits"], link.draw(9, 4, 2).bits)
    torch.testing.assert_close(a["destination_samples"], heard.samples)
    if seen:
        torch.testing.assert_close(a["relay_samples"], torch.stack(seen, 1))
    torch.testing.assert_close(rebuilt(a), (a["relay_samples"], a["destination_samples"]))


def test_pilots_are_as_received():
    a = export(build_link(*SMALL, "waveform=ofdm"), 20, 20)
    for hop, known in (
        ("direct", a["source_pilots"][:, ::2]),
        ("from_relay", a["relay_pilots"][:, 1::2]),
    ):
        noise = a[f"{hop}_pilot_samples"] - a[f"{hop}_gain"][..., :1, None] * known
        assert noise.abs().square().mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["runs.npz", "new/runs.mat"])
def test_file_holds_every_block(cli, monkeypatch, name):
    monkeypatch.setattr(exporting, "_BLOCK_SYMBOLS", 2 * 3 * 64)
    cli("export", *SMALL, "runs=5", "snr_db=9", f"output={name}", "threads=1")
    assert [x for x in Path().rglob("*") if x.is_file()] == [Path(name)]
    stored = loadmat(name) if name.endswith(".mat") else dict(np.load(name))
    arrays = export(build_link(*SMALL), 9, 5)
    assert stored["bits"].shape == (5, 3, 64)
    assert len(np.unique(stored["bits"], axis=0)) == 5
    for key, x in arrays.items():
        assert np.array_equal(stored[key].squeeze(), x.numpy().squeeze()), key


@pytest.mark.parametrize(
    ("word", "message"),
    [("output=a/runs.csv", ".npz or .mat"), ("runs=1000000", "Take at most"), ("runs=0", "runs=0")],
)
def test_refusals_leave_nothing(cli, word, message):
    assert message in cli("export", word, status=2)
    assert not list(Path().iterdir())


def test_failure_keeps_the_old_file(cli, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    Path("runs.npz").write_text("old")
    monkeypatch.setattr(np, "savez", full)
    assert "No space" in cli("export", *SMALL, "runs=1", status=2)
    assert [x.read_text() for x in Path().iterdir()] == ["old"]


def test_leaves_the_mode_alone():
    link = Link(frames=1)
    export(link, 0, 1)
    assert link.training


def test_report_as_mat(cli):
    cli(
        "evaluate", *SMALL, "sweep.snr_db=[0,3]", "sweep.max_runs=4", "baselines=[]", "output_dir=a"
    )
    cli("report", "inputs=a", "mat=true", "output_dir=b")
    table = loadmat("b/results.mat", squeeze_me=True)
    assert table["snr_db"].tolist() == [0, 3]
    assert table["label"].tolist() == ["square_deviation"] * 2


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_octave_gets_the_noise_variance(cli):
    cli("export", "frames=3", "runs=20", "snr_db=9", "output=runs.mat")
    page = (Path(__file__).parents[2] / "docs" / "export.md").read_text()
    script = page.split("```matlab\n")[1].split("```")[0]
    command = ["octave", "--no-gui", "--norc", "--no-history", "--quiet", "--eval", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([1, 1], abs=0.02)


def test_an_export_never_overwrites_the_data_that_it_uses(cli):
    np.savez("mine.npz", np.exp(1j * np.arange(50)))
    before = Path("mine.npz").read_bytes()
    words = ("channel=recorded", "channel.file=mine.npz", "output=./mine.npz")
    assert "would overwrite channel.file" in cli("export", *words, status=2)
    assert Path("mine.npz").read_bytes() == before
