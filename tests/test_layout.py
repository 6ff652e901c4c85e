"""The import contracts in pyproject.toml catch what they are there for."""

import graphlib
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]


def test_no_files_import_each_other():
    graph = grimp.build_graph("vfdtorch", exclude_type_checking_imports=True, cache_dir=None)
    imports = {x: graph.find_modules_directly_imported_by(x) for x in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


@pytest.mark.parametrize(
    ("file", "imported", "contract"),
    [
        ("modem/labels.py", "vfdtorch.network.link", "Imports point down"),
        ("relay/observation.py", "vfdtorch.relay.selectors", "No circles"),
    ],
)
def test_a_wrong_import_breaks_a_contract(tmp_path, file, imported, contract):
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "vfdtorch", tmp_path / "vfdtorch", ignore=skipped)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with open(tmp_path / "vfdtorch" / file, "a") as source:
        source.write(f"def later():\n    import {imported}\n")
    linter = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([linter, "--no-cache"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and f"{contract} BROKEN" in done.stdout
