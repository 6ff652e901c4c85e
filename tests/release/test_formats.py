"""What a release stored must open in every later one. Never regenerate these fixtures."""

import shutil
from pathlib import Path

import pytest
import torch

from vfdtorch import load_results, load_weights, rows_of
from vfdtorch.relay import NeuralSelector
from vfdtorch.report.inputs import read_inputs

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format1"
SMALL = ("frames=2", "code.info_bits=32", "threads=1")


@pytest.mark.parametrize(("name", "ber"), [("plain", 445 / 10240), ("weighted", 1.96e-3)])
def test_format_1_results_open_whole(name, ber):
    stored = rows_of(load_results(FORMAT_1 / name))
    written = read_inputs([FORMAT_1 / name / "results.csv"]).rows()
    assert stored[0]["ber"] == pytest.approx(ber, rel=3e-3)
    for row, expected in zip(stored, written, strict=True):
        expected = {key: x for key, x in expected.items() if x is not None}
        assert {key: row[key] for key in expected} == pytest.approx(expected)


@pytest.mark.figures
def test_a_format_1_sweep_continues(cli, tmp_path):
    shutil.copytree(FORMAT_1 / "plain", tmp_path / "out")
    sweep = ("baselines=[crc]", "sweep.snr_db=[6]", "sweep.max_runs=256")
    cli("evaluate", *SMALL, *sweep, "output_dir=out")
    cli("evaluate", *SMALL, *sweep, "output_dir=fresh")
    continued, fresh = (rows_of(load_results(tmp_path / x)) for x in ("out", "fresh"))
    assert [row["runs"] for row in continued] == [256, 256]
    assert [x["task"] for x in continued] == [x["task"] for x in fresh]
    assert [x["ber"] for x in continued] == pytest.approx([x["ber"] for x in fresh], rel=0.02)


def test_a_format_1_checkpoint_loads_and_resumes(cli, tmp_path):
    path = FORMAT_1 / "training.ckpt"
    stored = torch.load(path, weights_only=True)["state_dict"]["link.selector.network.0.weight"]
    assert torch.equal(load_weights(NeuralSelector(hidden=4), path).network[0].weight, stored)
    short = ("train.steps_per_epoch=2", "validation.runs=4", "trainer.max_epochs=2")
    model = ("scheme=neural", "scheme.selector.hidden=4", f"ckpt_path='{path}'")
    cli("train", *model, *SMALL, *short, "output_dir=model")
    last = torch.load(tmp_path / "model/last.ckpt", weights_only=True)
    assert last["global_step"] == last["optimizer_states"][0]["state"][0]["step"] == 4
    moved = (last["state_dict"]["link.selector.network.0.weight"] - stored).abs().max()
    assert 0 < moved < 0.03  # Two steps of Adam from the stored weights, not a fresh start.
