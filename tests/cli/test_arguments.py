"""Arguments as people type them, and machines as people have them."""

import csv
import io
import sys
from pathlib import Path

import pytest
import yaml

from vfdtorch import build_link, save_weights
from vfdtorch.coding import Uncoded
from vfdtorch.relay import LearnedThreshold

TINY = (
    *("evaluate", "code=uncoded", "code.info_bits=8", "frames=2", "backend=torch", "threads=1"),
    *("sweep.snr_db=[0]", "sweep.max_runs=2", "baselines=[]"),
)


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("vfdtorch.report.folder._write_events", lambda *_, **__: None)
    monkeypatch.setattr("vfdtorch.report.folder.save_figure", lambda *_, **__: None)


def column(folder, name):
    with open(Path(folder, "results.csv"), newline="", encoding="utf-8") as file:
        return [row[name] for row in csv.DictReader(file)]


@pytest.mark.parametrize("text", ["1.10", "true"])
def test_labels_and_folders_stay_as_typed(cli, text):
    cli(*TINY, f"label={text}", f"output_dir={text}", f"compare.reference={text}")
    assert column(text, "label") == [text]


def test_text_stays_text_in_lists_and_numbers_stay_numbers(cli):
    curves = "curves=[{label:0.50,frames:1e1},{label:1_0}]"
    cli(*TINY, curves, "sweep.max_runs=1e1", "output_dir=2.50")
    cli("report", "inputs=[2.50]", "output_dir=01")
    assert column("01", "label") == ["0.50", "1_0"]
    assert column("01", "bits") == ["800", "160"]


def test_a_tilde_is_the_home_folder(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("home/conf/sweep").mkdir(parents=True)
    Path("home/conf/sweep/mine.yaml").write_text("defaults: [default]\n")
    cli(*TINY, "--config-dir=~/conf", "sweep=mine", "output_dir=~/out", "-m")
    cli("report", "inputs=[~/out]", "output_dir=~/all")
    assert column("home/all", "runs") == ["2"]
    assert not Path("~").exists()


@pytest.mark.parametrize("flags", [("--cfg", "job"), ("--cfg=job",), ("-c", "job", "--resolve")])
def test_flags_may_stand_between_overrides(cli, flags):
    shown = yaml.safe_load(cli("evaluate", "seed=5", *flags, "frames=3"))
    assert (shown["seed"], shown["frames"]) == (5, 3)


def test_a_console_that_is_not_utf8_gets_escapes(cli, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        cli(*TINY, "label=中继", "output_dir=out")
    assert rb"\u4e2d\u7ee7" in console.buffer.getvalue()
    assert column("out", "label") == ["中继"]


@pytest.mark.parametrize(
    ("line", "offered"),
    [("ev", "evaluate"), ("evaluate scheme=or", "scheme=oracle"), ("train ckp", "ckpt_path=")],
)
def test_the_shell_completes_commands_options_and_keys(cli, monkeypatch, line, offered):
    monkeypatch.setenv("COMP_LINE", f"vfdtorch {line}")
    assert cli("-sc", "query=bash").split() == [offered]


def test_a_job_in_its_own_folder_finds_its_inputs(cli, tmp_path):
    save_weights(LearnedThreshold(epsilon=0.5), "mine.ckpt")
    weights = ("scheme=learned_threshold", "scheme.selector.checkpoint=mine.ckpt")
    out = cli(*TINY, *weights, "hydra.job.chdir=true", "hydra.run.dir=job", "output_dir=out")
    assert column(tmp_path / "job/out", "runs") == ["2"]
    assert str(tmp_path / "job/out") in out


def sweeping(params, **keys):
    Path("conf").mkdir()
    config = {"defaults": ["evaluate", "_self_"], "hydra": {"sweeper": {"params": params}}}
    Path("conf/mine.yaml").write_text(yaml.safe_dump(config | keys))
    return (*TINY, "-cd", "conf", "-cn", "mine", "-m", "output_dir=out")


def test_a_mistake_in_the_sweepers_params_stops_all_jobs(cli):
    assert "seed=-1" in cli(*sweeping({"seed": "0,-1"}), status=2)
    assert not Path("out").exists()


def test_the_sweepers_params_may_complete_a_config(cli):
    cli(*sweeping({"seed": "3", "label": "1.10,1.20"}, seed="???"))
    assert column("out/0", "label") + column("out/1", "label") == ["1.10", "1.20"]


class NamedCode(Uncoded):
    def __init__(self, info_bits, name, checkpoint):
        super().__init__(info_bits)
        self.given = (name, checkpoint)


def test_a_code_of_your_own_still_gets_its_name_and_checkpoint():
    words = (f"code._target_={__name__}.NamedCode", "+code.name=a", "+code.checkpoint=b.pt")
    assert build_link("code=uncoded", *words).code.given == ("a", "b.pt")
