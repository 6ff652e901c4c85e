"""An amplifier from captures, which these tests make of a known one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

import vfdtorch as vfd
from vfdtorch.channel import Impairments, MeasuredAmplifier, Ofdm, Rapp, SingleCarrier
from vfdtorch.coding import Uncoded
from vfdtorch.core.checks import InputError
from vfdtorch.report.amplifier import plot_amplifier

pytestmark = pytest.mark.filterwarnings("error:.*(keeps state|cannot be resumed)")
WORDS = ("impairments=measured", "impairments.amplifier.input=x.npy")
SMALL = ("code=uncoded", "code.info_bits=256", "frames=2", "backend=torch", "threads=1")
SWEEP = ("scheme=direct", "baselines=[]", "sweep.snr_db=20", "sweep.max_runs=8")


def signal(seed=0, band=0.25, length=6000):
    white = np.random.default_rng(seed).normal(size=(length, 2)) @ [1, 1j]
    x = np.fft.ifft(white * (abs(np.fft.fftfreq(length)) < band / 2))
    return x / x.std()


def amplified(x):
    bent = x * (1 - (0.06 - 0.03j) * abs(x) ** 2)
    return bent + 0.2j * np.roll(bent, 2)


X = signal()
Y = amplified(X)


def link_of(amplifier):
    parts = {"modulation": vfd.qam(16), "code": Uncoded(256), "frames": 2}
    return vfd.Link(vfd.relay.Direct(), impairments=Impairments(amplifier), **parts)


def rows(links, runs=16, snr_db=35, **options):
    sweep = vfd.Sweep([snr_db], runs, None)
    return vfd.rows_of(vfd.simulate(links, sweep, backend="torch", threads=1, **options))


@pytest.fixture
def files(tmp_path):
    np.save(tmp_path / "x.npy", X)
    np.save(tmp_path / "y.npy", Y)
    return tmp_path


def test_the_fit_predicts_another_signal_on_the_captures_scale():
    amplifier = MeasuredAmplifier.from_samples(1e-3 * X, 50j * np.roll(Y, 7))
    other = signal(1)
    error = amplifier.predict(1e-3 * other).numpy() - 50j * np.roll(amplified(other), 7)
    assert np.std(error[50:-50]) / 50 < 10 ** (-45 / 20) and amplifier.error_db < -45


def test_the_stated_error_is_that_of_noise_in_the_capture():
    noisy = Y + 10 ** (-30 / 20) * Y.std() * signal(2, band=1.1)
    assert MeasuredAmplifier.from_samples(X, noisy).error_db == pytest.approx(-30, abs=1)


@pytest.mark.parametrize("delay", [-9000, -3, 41, 9000])
def test_a_delayed_rescaled_copy_in_another_format_gives_the_same_link(files, delay):
    late = {"x": np.pad(3e4 * X, (max(0, -delay), 0)), "y": np.pad(1e-6j * Y, (max(0, delay), 0))}
    scipy.io.savemat(both := files / "both.mat", late)
    copy = MeasuredAmplifier.from_files(both, both, input_variable="x", output_variable="y")
    first = MeasuredAmplifier.from_files(files / "x.npy", files / "y.npy")
    assert copy.fit.delay == first.fit.delay + delay
    one, other = rows({"first": link_of(first), "copy": link_of(copy)}, snr_db=18)
    assert one["bit_errors"] == other["bit_errors"] > 0


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (amplified(signal(1)), "do not belong together"),
        (Y * np.exp(0.05j * np.arange(len(Y))), "carrier frequency"),
        (Y.conj(), "I and Q are swapped"),
        (X, "the same samples"),
        (0 * Y, "only zeros"),
        (Y[:1000], "a fit needs 2000"),
        (abs(Y), "complex samples"),
        (np.where(np.arange(len(Y)) == 17, np.nan, Y), "NaN"),
    ],
)
def test_a_refusal_names_the_key_and_the_cause(cli, files, output, cause):
    np.save("y.npy", output)
    (line,) = cli("evaluate", *WORDS, "impairments.amplifier.output=y.npy", status=2).splitlines()
    assert "impairments.amplifier.output=" in line and cause in line


@pytest.mark.parametrize(
    ("words", "key"),
    [
        ("", "output=null"),
        ("impairments.amplifier.output=none.npy", "output='none.npy'"),
        ("impairments.amplifier.output=y.npy impairments.amplifier.backoff_db=-30", "backoff_db="),
    ],
)
def test_a_wrong_setting_names_its_full_key(cli, files, words, key):
    assert f"impairments.amplifier.{key}" in cli("evaluate", *WORDS, *words.split(), status=2)


@pytest.mark.parametrize("place", [0, len(X) // 2, len(X)])
def test_a_pause_changes_neither_the_drive_nor_the_error(place):
    plain = MeasuredAmplifier.from_samples(X, Y).fit
    paused = MeasuredAmplifier.from_samples(
        *(np.insert(np.asarray(x), place, np.zeros(9000)) for x in (X, Y))
    ).fit
    assert paused.input_rms == pytest.approx(plain.input_rms, rel=0.01)
    assert paused.error_db < -30


def test_a_poor_fit_and_a_narrow_capture_get_a_warning():
    with pytest.warns(UserWarning, match="error of -1[45].. dB, which is poor"):
        rows(link_of(MeasuredAmplifier.from_samples(X, Y + 0.16 * signal(2, band=1.1))), 1)
    narrow = signal(band=0.12)
    with pytest.warns(UserWarning, match="waveform.oversampling=8"):
        rows(link_of(MeasuredAmplifier.from_samples(narrow, amplified(narrow))), 1)


def test_it_brings_ofdm_and_is_limited_to_the_captures_peak():
    amplifier = MeasuredAmplifier.from_samples(X, Y)
    assert link_of(amplifier).waveform == Ofdm()
    with pytest.raises(InputError, match="needs waveform=ofdm") as refusal:
        link_of(amplifier).with_parts(waveform=SingleCarrier())
    assert len(str(refusal.value)) < 200 and len(repr(amplifier)) < 100
    assert len(repr(amplifier.fit)) < 250 and len(repr(link_of(amplifier))) < 1500
    steady = torch.ones(99, dtype=torch.complex128)
    torch.testing.assert_close(amplifier(50 * steady), amplifier(amplifier.fit.peak * steady))


def test_a_grid_backs_it_off():
    link = link_of(MeasuredAmplifier.from_samples(X, Y))
    hot, cool = rows(link, over={"impairments.amplifier.backoff_db": [-4, 10]})
    assert hot["bit_errors"] > 3 * cool["bit_errors"]


@pytest.mark.slow
def test_a_folder_follows_the_content_and_says_which_data_it_used(cli, files):
    def evaluate(output, *more, **options):
        file = f"impairments.amplifier.output={output}"
        return cli("evaluate", *WORDS, file, *SMALL, *SWEEP, "output_dir=out", *more, **options)

    assert "x.npy and y.npy has an error of -" in evaluate("y.npy")
    assert Path("out/amplifier.png").stat().st_size > 10_000
    (curve,) = json.loads(Path("out/manifest.json").read_text())["curves"]
    digest = curve["settings"]["impairments"]["amplifier"]["data"]
    assert curve["data_files"] == {digest: "x.npy and y.npy"}
    shutil.copy("y.npy", "moved.npy")
    evaluate("moved.npy", "sweep.max_runs=16")
    (resumed,) = vfd.load_results("out").curves
    assert (resumed.task, resumed.data_files) == (curve["task"], {digest: "x.npy and moved.npy"})
    np.save("y.npy", Y + 0.01 * X)
    assert "impairments.amplifier.data=" in evaluate("y.npy", status=2)


def test_curves_switch_to_it_and_away_from_it(cli, files, monkeypatch):
    monkeypatch.setattr("vfdtorch.report.amplifier.plot_amplifier", lambda *_: None)
    keys = "impairments.amplifier.input:x.npy,impairments.amplifier.output:y.npy"
    away = (*WORDS, "impairments.amplifier.output=y.npy", "curves=[{},{impairments:amplifier}]")
    for folder, words in enumerate([[f"curves=[{{impairments:measured,{keys}}},{{}}]"], away]):
        cli("evaluate", *words, *SMALL, *SWEEP, f"output_dir={folder}")
        assert [bool(x.data_files) for x in vfd.load_results(str(folder)).curves] == [True, False]


def test_a_training_shows_the_fit(cli, files):
    brief = ("trainer.max_epochs=1", "train.steps_per_epoch=1", "validation.runs=2")
    words = (*WORDS, "impairments.amplifier.output=y.npy", "detector=learned", "modulation=qam16")
    assert "has an error of -" in cli("train", *words, *SMALL, *brief, "output_dir=out")
    assert Path("out/amplifier.pdf").exists()


def test_the_figure_holds_the_measured_and_the_fitted_samples():
    sizes, phases = plot_amplifier(MeasuredAmplifier.from_samples(X, Y)).axes
    for panel, tolerance in ((sizes, 0.02), (phases, 3)):
        measured, fitted = (x.get_offsets() for x in panel.collections)
        assert len(measured) > 1000 and 0 < abs(measured - fitted).max() < tolerance
    with pytest.raises(InputError, match="no captures"):
        plot_amplifier(Rapp())
