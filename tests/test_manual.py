"""The notebook, and the examples of the how-to pages."""

import os
import sys
from pathlib import Path

import pytest
import torch
from pages import DOCS, blocks_of, run_page


@pytest.mark.slow
def test_the_notebook_runs_small_and_shows_its_progress(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(DOCS / "notebook.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code), "the notebook is stored with its outputs"
    code[0].source = "STEPS, RUNS = 2, 32"
    nbclient.execute(notebook, timeout=300)
    shown = [output.get("data", {}) for cell in code for output in cell.outputs]
    assert any("16/16 points done" in x.get("text/html", "") for x in shown)
    assert "image/png" in shown[-1]


@pytest.mark.slow
@pytest.mark.figures
def test_the_pages_on_sweeps_and_figures_run(cli, tmp_path):
    run_page("sweeps.md", cli, {"evaluate": ["frames=2", "code.info_bits=32", "sweep.max_runs=32"]})
    run_page("figures.md", cli)
    assert r"$\sigma^2=0.01$" in (tmp_path / "paper/pgfplots/fer.tex").read_text()
    assert (tmp_path / "both.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_page_on_your_own_data_runs(cli, tmp_path):
    pytest.importorskip("sionna")
    short = ["frames=2", "baselines=[]", "sweep.snr_db=6", "sweep.max_runs=8", "backend=torch"]
    found = run_page("own-data.md", cli, {"evaluate": short, "export": ["backend=torch"]})
    assert all((tmp_path / x).exists() for x in ("pa/amplifier.png", "fit.png", "runs.mat"))
    low, high = (row["ber"] for row in found["vfd"].rows_of(found["results"]))
    assert 0.3 > low > 3 * high  # With the wrong sign, nearly every bit is wrong.


def test_an_exported_network_computes_the_same_at_another_size(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (script,) = (body for language, body in blocks_of("gpu.md") if language == "python")
    exec(script, found := {})
    for name, network in found["networks"].items():
        x = torch.randn(5, network[0].in_channels, 70)
        torch.testing.assert_close(torch.export.load(f"{name}.pt2").module()(x), network(x))


def test_the_receiver_in_the_readme_runs_and_is_compared_with_the_paper(capsys):
    (script,) = (body for language, body in blocks_of("../README.md") if language == "python")
    exec(script.replace("max_runs=256", "max_runs=16"), {"__name__": "readme"})
    assert "mine / paper" in capsys.readouterr().out
