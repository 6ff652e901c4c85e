import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from small_files import file_keys
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from vfdtorch.cli import main
from vfdtorch.cli.launch import config_folder
from vfdtorch.report.plots import COLOURS

SMALL = ("code.info_bits=64", "frames=4", "sweep.snr_db=[0,6]", "sweep.max_runs=40")


def read(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.figures
def test_evaluate_writes_the_table_plots_and_events(cli):
    out = cli("evaluate", *SMALL, "output_dir=out")
    rows = read("out/results.csv")
    assert [x["scheme"] for x in rows[::2]] == ["square_deviation", "perfect", "crc", "threshold"]
    assert {(x["format"], x["runs"], x["bits"]) for x in rows} == {("1", "40", "10240")}
    assert f"{float(rows[0]['ber']):.2e}" in out
    for rate in ("ber", "fer"):
        shown = {
            tuple(x) for x in (imread(f"out/{rate}.png")[..., :3] * 255).round().reshape(-1, 3)
        }
        assert all(tuple(np.multiply(to_rgb(x), 255).round()) in shown for x in COLOURS[:4])
        assert b"/FontFile2" in Path(f"out/{rate}.pdf").read_bytes()
    assert yaml.safe_load(Path("out/config.yaml").read_text())["code"]["info_bits"] == 64
    events = EventAccumulator("out/tensorboard/2 crc").Reload()
    points = {x.step: 10**x.value for x in events.Scalars("by_snr_db/log10_ber")}
    assert points == pytest.approx({int(x["snr_db"]): float(x["ber"]) for x in rows[4:6]}, rel=1e-5)


def test_a_baseline_of_the_same_scheme_gets_its_own_label(cli):
    changed = ("scheme.selector.epsilon=1", "baselines=[square_deviation]")
    cli("evaluate", *SMALL, *changed, "output_dir=out")
    labels = [x["label"] for x in read("out/results.csv")[::2]]
    assert labels == ["square_deviation (epsilon=1.0)", "square_deviation (epsilon=0.25)"]


def test_import_loads_no_heavy_library(python):
    heavy = "{'lightning', 'hydra', 'matplotlib', 'llvmlite'}"
    script = f"import sys; from vfdtorch import bcjr, Link; print({heavy} & set(sys.modules))"
    assert python("-c", script).strip() == "set()"


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("scheme=oracel", ["scheme='oracel'", "Did you mean 'oracle'"]),
        ("baselines=[crcc]", ["baselines='crcc'", "Did you mean 'crc'"]),
        ("baselines=crc", ["baselines='crc'", "a list"]),
        ("sweep.max_run=5", ["sweep.max_run=5", "Did you mean 'max_runs'"]),
        ("+sweep.max_run=5", ["sweep.max_run=5", "Did you mean 'max_runs'"]),
        ("sheme=crc", ["sheme=crc", "Did you mean 'scheme'"]),
        ("sweep.max_runs=many", ["sweep.max_runs='many'", "an integer"]),
        ("sweep.max_runs=0", ["sweep.max_runs=0", "from 1"]),
        ("sweep.snr_db=[]", ["sweep.snr_db", "1 to 1000"]),
        ("sweep.snr_db=[0,nan]", ["sweep.snr_db=nan", "finite"]),
        ("sweep.snr_db=[900]", ["sweep.snr_db=900", "at most 80"]),
        ("sweep.snr_db=[0,", ["cannot read", "sweep.snr_db=[0,"]),
        ("scheme.selector.epsilon=-1", ["scheme.selector.epsilon=-1", "at least 0"]),
        ("relay.interference=frames", ["relay.interference", "Did you mean 'frame'"]),
        ("channel.inter_relay=true", ["channel.inter_relay=True", "a number"]),
        ("code.generators=[9,5]", ["code.generators", "octal"]),
        ("code.generators=[7777777,5]", ["code.generators", "at most 12"]),
        ("code.info_bits=100000000", ["code.info_bits", "65536"]),
        ("frames=1000000", ["frames=1000000", "1 to 1000"]),
        ("modulation=qam64", ["whole symbols", "code.info_bits"]),
        ("device=cuda:99", ["device='cuda:99'", "cpu"]),
        ("backend=numba", ["backend='numba'", "auto, torch, fused"]),
        ("threads=0", ["threads=0", "from 1"]),
        ("seed=-1", ["seed=-1", "from 0"]),
        ("output_dir=/dev/null/out", ["output_dir", "folder"]),
        ("scheme.selector._target_=nowhere.Thing", ["nowhere.Thing", "cannot be imported"]),
    ],
)
@pytest.mark.slow
def test_a_mistake_gets_one_short_message(cli, argument, words):
    error = cli("evaluate", argument, status=2)
    assert all(word in error for word in words) and error.count("\n") == 1, error
    assert not list(Path().iterdir())


OPTIONS = sorted(
    f"{x.parent.name}={x.stem}"
    for x in config_folder().glob("*/*.yaml")
    if x.parent.name not in ("loss", "optimizer", "scheduler", "training")
    # These only include the source's option, and tests/combinations runs them.
    and not (x.parent.name.startswith("relay_") and "@_here_" in x.read_text())
)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.slow
def test_every_config_composes_and_builds(cli, monkeypatch, option):
    monkeypatch.setattr("vfdtorch.cli.evaluate.Evaluation.run", lambda *_, **__: None)
    if option == "code=ldpc5g":
        pytest.importorskip("sionna")
    small = {"destination=lmmse": ["scheme=amplify"], "code=ldpc5g": ["code.coded_bits=96"]}
    small |= {"experiment=exit": ["study.frames=4"], "experiment=selection": ["study.runs=4"]}
    small |= {"relay_modulation=relabelled": ["modulation=qam16"]}
    sizes = {"code=convolutional": ["code.info_bits=46"], "code=ldpc": []}
    words = [*sizes.get(option, ["code.info_bits=48"]), *small.get(option, []), *file_keys(option)]
    alone = [] if option.startswith("experiment=") else ["baselines=[]"]
    cli("evaluate", option, *words, *alone, "output_dir=out")
    group, name = option.split("=")
    (stored,) = (yaml.safe_load(x.read_text()) for x in Path("out").glob("*.yaml"))
    wanted = yaml.safe_load((config_folder() / group / f"{name}.yaml").read_text())
    wanted.pop("defaults", None)
    node = stored if group == "experiment" else stored[group]
    assert wanted.keys() <= node.keys() and wanted.get("_target_") in (None, node.get("_target_"))


def test_a_preset_holds_several_curves_of_one_scheme(cli):
    cli("evaluate", "experiment=schemes", *SMALL, "scheme.selector.epsilon=0.5", "output_dir=out")
    rows = read("out/results.csv")
    assert len({x["label"] for x in rows}) == 12
    assert {x["epsilon"] for x in rows if x["scheme"] == "square_deviation"} == {"0.5"}
    for row in read("out/paired.csv"):
        assert row["label"].split()[1] == row["reference"].split()[1]


def test_report_adds_seeds_and_counts_the_same_draws_once(cli):
    for folder, change in [("a", "seed=0"), ("b", "seed=1"), ("longer", "sweep.max_runs=200")]:
        cli("evaluate", *SMALL, "baselines=[crc]", change, f"output_dir={folder}")
    cli("report", "inputs=[a,b,longer,a]", "output_dir=all")
    for merged, *parts in zip(
        *(read(f"{x}/results.csv") for x in ("all", "b", "longer")), strict=True
    ):
        assert merged["runs"] == "240" and merged["seeds"] == "s0 s1"
        assert int(merged["bit_errors"]) == sum(int(x["bit_errors"]) for x in parts)
    assert {x["shared_runs"] for x in read("all/paired.csv")} == {"240"}


def test_report_keeps_unlike_tasks_apart(cli):
    for folder, limit in [("a", 15), ("b", 4)]:
        cli(
            "evaluate",
            *SMALL,
            "baselines=[]",
            f"destination.llr_limit={limit}",
            f"output_dir={folder}",
        )
    cli("report", "inputs=[a,b]", "output_dir=all")
    assert [x["runs"] for x in read("all/results.csv")] == ["40"] * 4


def test_a_resumed_evaluation_says_how_many_runs_it_continues_from(cli, capsys):
    small = ("frames=2", "code.info_bits=32", "baselines=[crc]", "sweep.snr_db=[0,6]")
    cli("evaluate", *small, "sweep.max_runs=16", "output_dir=out")
    sys.argv = ["vfdtorch", "evaluate", *small, "sweep.max_runs=32", "output_dir=out"]
    main()
    assert "Continuing from the 64 runs" in capsys.readouterr().err
