"""What release 2 drew, counted and stored. Never regenerate these fixtures."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import torch
from pinned import measured
from pinned_second import SMALL, SWEEPS, by_hop, keys_in, link_named, names, training_draws

from vfdtorch import load_results, rows_of
from vfdtorch.cli.launch import config_folder

RELEASE = Path(__file__).parents[1] / "fixtures/release2"
PINS = json.loads((RELEASE / "pins.json").read_text())
CORRECTED = [name for name in PINS["links"] if name.startswith("corrected")]


def differing(draws, pinned):
    found = by_hop(draws)
    return [name for name, x in found.items() if x != pytest.approx(pinned[name], abs=1e-3)]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [x for x in PINS["links"] if x not in CORRECTED])
@pytest.mark.slow
def test_draws_hashes_and_counts_are_the_releases(name):
    if name == "ldpc5g":
        pytest.importorskip("sionna")
    link, pins = link_named(name), dict(PINS["links"][name])
    changed = differing(link.draw(9.0, 5, seed=7), pins.pop("draws"))
    # Receivers that are told the gains never read the estimates, which have been corrected.
    assert not [x for x in changed if name != "known" or not x.endswith(("gain", "error_var"))]
    for kind, pinned in pins.items():
        found, pinned = measured(link, kind == "weighted"), dict(pinned)
        if (name, kind) == ("amplify", "weighted"):  # It now has a proposal of its own.
            assert found["task"] != pinned["task"]
            continue
        assert found.pop("task") == pinned.pop("task")
        assert found.pop("frame_errors") == pytest.approx(pinned.pop("frame_errors"), abs=2)
        assert found == pytest.approx(pinned, rel=0.02)


@pytest.mark.parametrize("name", CORRECTED)
def test_a_corrected_link_has_other_counts_and_another_hash(name):
    found, pinned = measured(link_named(name), False), PINS["links"][name]["plain"]
    assert found["task"] != pinned["task"] and found["bit_errors"] != pinned["bit_errors"]


def test_training_draws_are_the_releases():
    assert not differing(training_draws(), PINS["training"])


def test_public_names_and_methods_keep_their_arguments():
    found = names(inherited=True)
    for name, arguments in PINS["names"].items():
        wanted = arguments.split()
        if wanted != ["args", "kwargs"]:
            assert found[name].split()[: len(wanted)] == wanted, name


def test_config_files_keep_their_keys():
    found = keys_in(config_folder())
    found["train.yaml"] += found["training/default.yaml"]  # Its defaults list includes that.
    for name, keys in PINS["keys"].items():
        assert set(keys) <= set(found[name]), name


def continued(cli, folder, sweep, status=0):
    shutil.copy(RELEASE / "own_stages.py", folder)
    shutil.copytree(RELEASE / sweep / "half", folder / "out")
    sizes = (*SMALL, "sweep.max_runs=256", "threads=1")
    return cli("evaluate", *SWEEPS[sweep], *sizes, "output_dir=out", status=status)


@pytest.mark.parametrize("sweep", ["grid", "own"])
def test_a_released_sweep_continues(cli, tmp_path, sweep):
    continued(cli, tmp_path, sweep)
    before, log = ((x / "blocks.log").read_text() for x in (RELEASE / sweep / "half", Path("out")))
    assert log.startswith(before) and log.count("\n") == 2 * before.count("\n")
    found, wanted = (rows_of(load_results(x)) for x in ("out", RELEASE / sweep / "whole"))
    for row, pinned in zip(found, wanted, strict=True):
        for key in ("label", "task", "runs", "spectral_efficiency", "ebn0_db"):
            assert row[key] == pytest.approx(pinned[key])
        assert row["bit_errors"] == pytest.approx(pinned["bit_errors"], rel=0.02)


def test_a_folder_of_a_corrected_link_does_not_continue(cli, tmp_path):
    error = continued(cli, tmp_path, "corrected", status=2)
    assert "estimation" in error and "corrected" in error and error.count("\n") == 1
    for name in ("blocks.log", "manifest.json"):
        assert Path("out", name).read_bytes() == (RELEASE / "corrected/half" / name).read_bytes()


@pytest.mark.parametrize("sweep", ["grid", "corrected"])
def test_a_released_folder_gives_its_table_again(cli, sweep):
    cli("report", f"inputs=['{RELEASE / sweep / 'half'}']", "output_dir=again")
    found, wanted = (
        list(csv.DictReader((x / "results.csv").read_text("utf-8-sig").splitlines()))
        for x in (Path("again"), RELEASE / sweep / "half")
    )
    assert [{key: row[key] for key in wanted[0]} for row in found] == wanted


@pytest.mark.parametrize("part", ["pair", "modulation", "estimator", "detector"])
@pytest.mark.slow
def test_a_released_training_continues_from_its_stored_config(cli, tmp_path, part):
    shutil.copytree(RELEASE / part / "half", tmp_path / "model")
    stored = ("--config-dir", "model", "--config-name", "config")
    cli("train", *stored, "trainer.max_epochs=2", "ckpt_path=model/last.ckpt", "output_dir=model")
    found = torch.load("model/last.ckpt", weights_only=True)
    assert found["global_step"] == found["optimizer_states"][0]["state"][0]["step"] == 6
    if part != "detector":  # Its loss now covers the relays too.
        wanted = torch.load(RELEASE / part / "whole/last.ckpt", weights_only=True)
        torch.testing.assert_close(found["state_dict"], wanted["state_dict"], atol=5e-3, rtol=0)
