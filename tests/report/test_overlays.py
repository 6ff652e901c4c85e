import csv
from pathlib import Path

import numpy as np
import pytest

from vfdtorch.report import overlay_blocks
from vfdtorch.report.charts import Chart, Line, write_chart
from vfdtorch.report.folder import write_report
from vfdtorch.report.inputs import read_inputs
from vfdtorch.report.overlay_types import OverlaySettings
from vfdtorch.report.overlays import read_overlay, read_overlays
from vfdtorch.report.plots import new_figure, rate_figure, save_figure

A, B = [(2, 0.25), (4, 0.03)], [(2, 0.5), (4, 0.125)]
SIMULATOR = """[metadata]
command=sim -K 64 -m 5 -M 7 -s 2
title=Toy (128,64) code

[trace]
#  Signal Noise Ratio || Bit Error Rate (BER) and Frame Error Rate (FER) || Speed
# ------|-------||-----|-----|----|----------|----------||---------
# Es/N0 | Eb/N0 || FRA |  BE | FE |      BER |      FER ||    ET/RT
#  (dB) |  (dB) ||     |     |    |          |          || (hhmmss)
# ------|-------||-----|-----|----|----------|----------||---------
   2.00 |  5.01 ||  20 | 320 | 10 | 2.50e-01 | 5.00e-01 || 00h00'00
   4.00 |  7.01 ||  80 | 154 | 10 | 3.00e-02 | 1.25e-01 || 00h00'01 x
# End of the simulation.
"""
FILES = {
    SIMULATOR: {"f": A, "f (FER)": B},
    ",snr,ber\n0,2,0.25\n1,4,0.03\n": {"f": A},
    ",0,1\n0,2,0.25\n1,4,0.03\n": {"f": A},
    ",a,b\n2,0.25,0.5\n4,0.03,0.125\n": {"f: a": A, "f: b": B},
    '"snr" "ber"\n"1" 2 0.25\n"2" 4 0.03\n': {"f": A},
    "snr_db,bits,bit_errors,ber,fer\n2,8,2,.25,.5\n4,100,3,.03,.125": {"f": A, "f (FER)": B},
    "SNR (dB)  bit error rate\n2 0.25 # short\n3 nan\n\n4 0.03\n": {"f": A},
    "# a\n2 0.25\n4 0.03\n\n\n# b\n2 0.5\n4 0.125\n": {"f: a": A, "f: b": B},
    "# snr bler\n2 0.25\n4 0.03\n\n2 0.5\n4 0.125\n": {"f: 1 (FER)": A, "f: 2 (FER)": B},
    "a,,b,\nX,Y,X,Y\n2,0.25,4,0.125\n4,0.03,2,0.5\n,,6,\n": {"f: a": A, "f: b": B},
    "x,a\n2,0.25\n4,0.03\n\nx,b\n2,0.5\n4,0.125\n": {"f: a": A, "f: b": B},
    "SNR;0,1;0,2\n2;0,25;0,5\n4;0,03;0,125\n": {"f: 0,1": A, "f: 0,2": B},
    "code,SNR,BER\na,2,0.25\nb,2,0.5\na,4,0.03\nb,4,0.125\n": {"f: a": A, "f: b": B},
    "| SNR | PER |\n|---|---|\n| 2 | 0.25 |\n| 4 | 0.03 |\n": {"f (FER)": A},
    "% FER of my code\n2 0.25\n4 0.03\n": {"f (FER)": A},
    "sep=;\nsnr;mine\n2;0,25\n4;0,03\n": {"f": A},
    "snr,ber,ebn0\n2,0.25,5\n4,0.03,7\n": {"f": A},
    "SNR,64 bits,errors\n2,0.25,1\n4,0.03,1\n": {"f": A},
    "# BER curve\n2 0.25\n4 0.03\n": {"f": A},
    "2 800 0.25\n4 9000 0.03\n": {"f": A},
    "SNR\tBER\n2\t\t0.25\n4\t0.03\n": {"f": A},
}


def read(text, **settings):
    return read_overlays(Path("f.txt"), text, OverlaySettings(**settings))


@pytest.mark.parametrize("text", FILES, ids=range(len(FILES)))
def test_files_as_people_have_them(tmp_path, text):
    (tmp_path / "f.txt").write_text(text)
    assert read_inputs([tmp_path / "f.txt"]).overlays == FILES[text]


def test_savetxt_keeps_its_header_as_typed(tmp_path):
    np.savetxt(tmp_path / "f.csv", np.array(A)[:, ::-1], delimiter=",", header="FER SNR")
    assert read_inputs([tmp_path / "f.csv"]).overlays == {"f (FER)": A}


def test_an_axis_of_ebn0_is_said():
    (curve,) = read("EbNo_dB,BER\n2,0.25\n4,0.03\n")
    assert (curve.axis, curve.ebn0_db) == ("ebn0", [2, 4])
    with pytest.warns(UserWarning, match="Eb/N0"):
        (text,) = rate_figure([], "ber", {"f": curve}).axes[0].get_legend().get_texts()
    assert "Eb/N0" in text.get_text()


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("2 0.25 0.5\n4 0.03 0.125\n", "columns", ["snr", "ber", "fer"]),
        ("2 0.25 0.5\n4 0.03 0.125\n", "rate", "ber"),
        ("0.25 2\n0.03 4\n", "columns", ["ber", "snr"]),
        ("0 2 0.25\n1 4 0.03\n", "columns", ["skip", "snr", "ber"]),
        ("SNR,SER\n2,0.25\n4,0.03\n", "columns", ["snr", "ber"]),
        ("# BER or FER, I forget which\n2 0.25\n4 0.03\n", "rate", "fer"),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(text, key, value):
    with pytest.raises(ValueError, match=f"overlay.{key}"):
        read(text)
    assert read(text, **{key: value})[0] == A


def test_a_column_that_is_not_drawn_is_named():
    with pytest.warns(UserWarning, match="'theory' is not drawn"):
        assert read_overlay(Path("f"), "SNR,BER,theory\n2,0.25,0.2\n4,0.03,0.02\n") == A


def test_a_file_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="2,000,000 lines"):
        read("0 0.1\n" * (overlay_blocks.MAX_LINES + 1))


def test_each_rate_goes_to_its_figure_and_column(tmp_path):
    overlays = {curve.key: curve for curve in read(SIMULATOR)}
    (line,) = rate_figure([], "fer", overlays).axes[0].lines
    assert list(line.get_ydata()) == [0.5, 0.125]
    write_report(tmp_path, [], None, {"f": overlays["f (FER)"]})
    assert (tmp_path / "fer.png").exists() and not (tmp_path / "ber.png").exists()
    header, first, _ = csv.reader((tmp_path / "overlays.csv").read_text().splitlines())
    assert header[:4] == ["format", "label", "snr_db", "ber"]
    assert first == ["1", "f", "2", "", "0.5", "5.01", "snr"]


def test_figure_names_keep_their_dots(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    save_figure(new_figure()[0], Path("~/run.v1.SVG"))
    write_chart(Chart("x", "y", {"": [Line("a", [0, 1], [0, 1])]}), Path("~/gain_1.5"))
    names = {path.name for path in tmp_path.iterdir() if path.is_file()}
    assert names == {"run.v1.SVG", "gain_1.5.png", "gain_1.5.pdf", "gain_1.5.csv"}
