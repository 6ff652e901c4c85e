import os
import shutil
from pathlib import Path

import pytest
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import vfdtorch

DECODE = """
import sys, torch, vfdtorch
sys.stderr = sys.stdout
print(vfdtorch.bcjr(vfdtorch.ConvolutionalCode((3, 2)), torch.ones(8)).info.min().item() > 0)
"""
TINY = ("code=uncoded", "frames=2", "backend=torch", "threads=1", "sweep.max_runs=8")
TINY = ("evaluate", *TINY, "sweep.snr_db=0", "baselines=[]", "output_dir=out")
LISTING = """
import atexit, gc, sys, vfdtorch.cli as cli
atexit.register(lambda: print(f"collecting={gc.isenabled()}", *sys.modules))
cli.main()
"""


def test_help_loads_no_heavy_library(python):
    code = "import sys, vfdtorch.cli as cli; cli.main(); print(*sys.modules)"
    assert not {"torch", "numpy", "hydra"} & set(python("-c", code, "--help").split())


def test_without_figures_no_heavy_library_is_loaded(python):
    loaded = set(python("-c", LISTING, *TINY, "figures=false").split())
    heavy = {"matplotlib", "tensorboard", "lightning", "torch._dynamo", "sympy", "pandas"}
    assert {"collecting=True", "torch"} <= loaded
    assert not loaded & (heavy | {"scipy.stats", "scipy.signal", "scipy.io"})


@pytest.mark.figures
def test_report_draws_what_an_evaluation_left_out(cli):
    with pytest.warns(UserWarning, match="figure.width: no effect, since figures=false"):
        cli(*TINY, "figures=false", "figure.width=column")
    out, table = Path("out"), Path("out/results.csv").read_text()
    assert {x.suffix for x in out.glob("[!.]*")} == {".csv", ".log", ".json", ".yaml"}
    cli("report", "inputs=[out]", "output_dir=out")
    assert all((out / x).exists() for x in ("ber.png", "fer.pdf", "pgfplots"))
    (card,) = EventAccumulator("out/tensorboard").Reload().Images("fer")
    assert card.encoded_image_string == (out / "fer.png").read_bytes()
    assert (card.height, card.width) == imread(out / "fer.png").shape[:2]
    with pytest.warns(UserWarning, match="older than its tables"):
        cli("report", "inputs=[out]", "output_dir=out", "figures=false")
    assert (out / "results.csv").read_text() == table


def test_a_mode_that_is_set_is_still_read(cli):
    Path("mine.yaml").write_text("defaults: [evaluate, _self_]\nhydra: {mode: MULTIRUN}\n")
    for i, words in enumerate([["hydra.mode=MULTIRUN"], ["-cd", ".", "-cn", "mine"]]):
        cli(*TINY, "figures=false", f"output_dir=out{i}", *words)
        assert Path(f"out{i}/0/results.csv").exists()


@pytest.mark.slow
def test_a_second_process_compiles_nothing(python, tmp_path):
    first, second = (python("-c", DECODE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.startswith("Compiling kernels") and first.split()[-1] == "True"
    assert second.split() == ["True"] and len(list(tmp_path.glob("*.kernel"))) == 1


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(python, tmp_path):
    """Files in the place of the cache folders stop even root."""
    package, skipped = tmp_path / "vfdtorch", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(vfdtorch.__file__).parent, package, ignore=skipped)
    (package / "kernels/vector/__pycache__").touch()
    said = python("-c", DECODE, **dict.fromkeys(("HOME", "XDG_CACHE_HOME"), os.devnull))
    assert "cannot be kept" in said and said.split()[-1] == "True"
    assert not list(tmp_path.rglob("*.kernel"))
