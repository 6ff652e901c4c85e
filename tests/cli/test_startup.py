import os
import shutil
from pathlib import Path

import pytest

import vfdtorch

DECODE = """
import sys, torch, vfdtorch
sys.stderr = sys.stdout
print(vfdtorch.bcjr(vfdtorch.ConvolutionalCode((3, 2)), torch.ones(8)).info.min().item() > 0)
"""


def test_help_loads_no_heavy_library(python):
    code = "import sys, vfdtorch.cli as cli; cli.main(); print(*sys.modules)"
    assert not {"torch", "numpy", "hydra"} & set(python("-c", code, "--help").split())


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
