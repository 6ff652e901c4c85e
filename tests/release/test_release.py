"""What release 1 drew, counted and stored. Never regenerate these fixtures."""

import inspect
import json
import shutil
from importlib import import_module
from pathlib import Path

import pytest
import torch
from pinned import OWN_SWEEP, TRAININGS, fingerprint, links, measured, training_draws
from vfdtorch.draws import Streams

from vfdtorch import load_results, rows_of

RELEASE = Path(__file__).parents[1] / "fixtures/release1"
PINS = json.loads((RELEASE / "pins.json").read_text())


def same_draws(draws, pinned):
    found = fingerprint(draws)
    return found.pop("bits") == pinned["bits"] and all(
        x == pytest.approx(pinned[name], abs=1e-3) for name, x in found.items()
    )


@pytest.mark.parametrize("name", PINS["links"])
def test_draws_hashes_and_counts_are_the_releases(name):
    link, pins = links()[name], PINS["links"][name]
    assert same_draws(link.draw(9.0, 5, seed=7), pins["draws"])
    for kind in ("plain", "weighted"):
        found, pinned = measured(link, kind == "weighted"), dict(pins[kind])
        assert found.pop("task") == pinned.pop("task")
        # Another CPU rounds differently, which can turn a frame that was on the edge.
        assert found.pop("frame_errors") == pytest.approx(pinned.pop("frame_errors"), abs=2)
        assert found == pytest.approx(pinned, rel=0.02)


def test_training_draws_are_the_releases():
    assert same_draws(training_draws(), PINS["training"])


@pytest.mark.parametrize("stream", ["bits", "fades", "pilots", "relay", "destination"])
def test_the_pins_notice_a_renamed_stream(monkeypatch, stream):
    generator = Streams.generator
    monkeypatch.setattr(
        Streams, "generator", lambda self, x: generator(self, x + "s" * (x == stream))
    )
    assert not same_draws(links()["pilots"].draw(9.0, 5, seed=7), PINS["links"]["pilots"]["draws"])


def test_released_names_keep_their_places_and_arguments():
    for path, arguments in PINS["names"].items():
        module, _, name = path.rpartition(".")
        thing, wanted = getattr(import_module(module), name), arguments.split()
        if wanted and wanted != ["args", "kwargs"]:
            assert list(inspect.signature(thing).parameters)[: len(wanted)] == wanted, path


def test_a_released_sweep_of_a_users_modules_continues(cli, tmp_path):
    shutil.copy(RELEASE / "own_parts.py", tmp_path)
    shutil.copytree(RELEASE / "sweep/half", tmp_path / "out")
    before = (tmp_path / "out/blocks.log").read_text()
    cli(*OWN_SWEEP, "sweep.max_runs=256", "output_dir=out")
    log = (tmp_path / "out/blocks.log").read_text()
    assert log.startswith(before) and log.count("\n") == 2 * before.count("\n")
    found, wanted = (rows_of(load_results(x)) for x in (tmp_path / "out", RELEASE / "sweep/whole"))
    for row, pinned in zip(found, wanted, strict=True):
        assert (row["task"], row["runs"]) == (pinned["task"], 256)
        assert row["bit_errors"] == pytest.approx(pinned["bit_errors"], rel=0.02)


@pytest.mark.parametrize("part", TRAININGS)
def test_a_released_training_continues_from_its_stored_config(cli, tmp_path, part):
    shutil.copytree(RELEASE / part / "half", tmp_path / "model")
    stored = ("--config-dir", "model", "--config-name", "config")
    cli("train", *stored, "trainer.max_epochs=2", "ckpt_path=model/last.ckpt", "output_dir=model")
    found, wanted = (
        torch.load(x / "last.ckpt", weights_only=True)
        for x in (tmp_path / "model", RELEASE / part / "whole")
    )
    assert found["global_step"] == 6
    torch.testing.assert_close(found["state_dict"], wanted["state_dict"], atol=5e-3, rtol=0)
