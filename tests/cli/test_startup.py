import os
import shutil
from pathlib import Path

import pytest

import vfdtorch

DECODE = """
import torch, vfdtorch
from vfdtorch.kernels.vector import compiler
print(vfdtorch.bcjr(vfdtorch.ConvolutionalCode((3, 2)), torch.ones(8)).info.min().item() > 0)
print(sum(len(kernel.stats.cache_misses) for kernel in compiler._compiled.values()))
"""


def test_help_loads_no_heavy_library(python):
    code = "import sys, vfdtorch.cli as cli; cli.main(); print(*sys.modules)"
    assert not {"torch", "numpy", "hydra"} & set(python("-c", code, "--help").split())


@pytest.mark.slow
def test_a_second_process_compiles_nothing(python, tmp_path):
    runs = [python("-c", DECODE, NUMBA_CACHE_DIR=str(tmp_path)).split() for _ in range(2)]
    assert runs == [["True", "1"], ["True", "0"]]


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(python, tmp_path):
    """Files in the place of the cache folders stop even root."""
    package, skipped = tmp_path / "vfdtorch", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(vfdtorch.__file__).parent, package, ignore=skipped)
    (package / "kernels/vector/__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.devnull)
    assert python("-c", DECODE, **nowhere).split() == ["True", "1"]
    assert not list(tmp_path.rglob("*.nbi"))
