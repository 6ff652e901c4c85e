import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from vfdtorch import Sweep, load_results, rows_of
from vfdtorch.core.ranges import expanded

SMALL = ("code.info_bits=32", "frames=3", "sweep.max_runs=32", "threads=1")
EPSILON = "scheme.selector.epsilon"


def read(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:2:7", [0, 2, 4, 6]),
        ("-1:0.1:-0.7", [-1, -0.9, -0.8, -0.7]),
        ("6:-3:0", [6, 3, 0]),
        ("1:3", [1, 2, 3]),
    ],
)
def test_a_range_holds_its_stop(text, values):
    assert expanded("x", text) == values
    assert list(Sweep(text).snr_db) == sorted(values)


@pytest.mark.parametrize("text", ["0:0:4", "4:1:0", "0:20:2", "0:1:2:3", "0:1e-9:1", "low:high"])
def test_a_range_that_is_none_is_refused(cli, text):
    assert "sweep.snr_db" in cli("evaluate", f"sweep.snr_db={text}", status=2)


def test_a_range_works_in_yaml_and_in_a_list(cli):
    Path("mine.yaml").write_text("defaults: [evaluate, _self_]\nsweep:\n  snr_db: 1:2:5\n")
    cli("evaluate", "-cd", ".", "-cn", "mine", *SMALL, "baselines=[]", "output_dir=a")
    cli("evaluate", "sweep.snr_db=[1:2:3,5]", *SMALL, "baselines=[]", "output_dir=b")
    assert [x["snr_db"] for x in read("a/results.csv")] == ["1", "3", "5"]
    assert read("a/results.csv") == read("b/results.csv")


@pytest.mark.figures
@pytest.mark.slow
def test_a_grid_gives_the_counts_of_its_single_commands(cli):
    over = f"sweep.over={{{EPSILON}:0.1:0.2:0.5,channel.inter_relay:[0,1]}}"
    common = ("evaluate", *SMALL, "sweep.snr_db=6", "baselines=[crc]")
    cli(*common, over, "figure.width=column", "output_dir=grid")
    cli(*common, f"{EPSILON}=0.3", "channel.inter_relay=0", "output_dir=one")
    rows = {x["label"]: x for x in read("grid/results.csv")}
    assert len(rows) == 3 * 2 + 2
    names = ("square_deviation (epsilon=0.3, inter_relay=0)", "crc (inter_relay=0)")
    for name, alone in zip(names, read("one/results.csv"), strict=True):
        assert all(rows[name][x] == alone[x] for x in ("task", "bit_errors"))
    # The figure is over epsilon, on which a baseline does not depend.
    swept, level = (np.loadtxt(f"grid/pgfplots/fer_{i}.dat", skiprows=2) for i in (1, 2))
    assert list(swept[:, 0]) == [0.1, 0.3, 0.5] and list(level[:, 0]) == [0.1, 0.5]
    assert swept[1, 1] == pytest.approx(float(rows[names[0]]["fer"]))
    assert level[:, 1] == pytest.approx(float(rows[names[1]]["fer"]))
    assert b"/MediaBox [ 0 0 252 " in Path("grid/fer.pdf").read_bytes()
    assert b"/Type3" not in Path("grid/fer.pdf").read_bytes()
    # Its table alone draws the same, and its stored config runs again.
    cli("report", "inputs=[grid/results.csv]", "output_dir=table")
    cli("evaluate", "-cd", "grid", "-cn", "config", "output_dir=again")
    for folder in ("table", "again"):
        assert np.loadtxt(f"{folder}/pgfplots/fer_1.dat", skiprows=2) == pytest.approx(swept)


@pytest.mark.figures
@pytest.mark.slow
def test_a_grid_takes_options_and_grows_on_resuming(cli):
    common = ("evaluate", *SMALL, "sweep.snr_db=[3,9]", "baselines=[]", "output_dir=out")
    cli(*common, "sweep.over={channel:[rayleigh,rician],channel.fading.k_factor:[1]}")
    cli(*common, "sweep.over={channel:[rayleigh,rician],channel.fading.k_factor:[1,9]}")
    assert [x.over for x in load_results("out").curves] == [
        {"channel": "rayleigh"},
        {"channel": "rician", "channel.fading.k_factor": 1},
        {"channel": "rician", "channel.fading.k_factor": 9},
    ]
    assert rows_of(load_results("out"))[-1]["over_channel.fading.k_factor"] == 9
    assert Path("out/fer_over_k_factor.pdf").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["sweep.over={channel.inter_rely:[0,1]}"], "Did you mean 'inter_relay'"),
        (["sweep.over={channel.inter_relay:[]}"], "combinations"),
        (["sweep.over={channel.inter_relay:[0,-1]}"], "inter_relay=-1"),
        (["sweep.over=[0,1]"], "must map keys"),
        (["sweep.over={frames:[2,3]}", "curves=[{frames:4}]"], "sets this key itself"),
        (["sweep.over={frames:[2,3]}", "experiment=dmt"], "study"),
        (["figure.x=epsilon"], "figure.x"),
        (["figure.pick=[crx]"], "Did you mean 'crc'"),
        (["figure.labels=[a,b]"], "must name each curve"),
        (["figure.labels={joint:a}"], "figure.labels='joint'"),
        (["figure.width=wide"], "column, page"),
        (["figure.ylim=[0,1]"], "above 0"),
        (["figure.style=ggplt"], "Did you mean 'ggplot'"),
        (["figure.math=true", r"label='$\nope$'"], "cannot set"),
        (["compare.rate=ser"], "ber, fer"),
    ],
)
@pytest.mark.slow
def test_a_mistake_is_refused_before_any_work(cli, arguments, cause):
    assert cause in cli("evaluate", *arguments, "output_dir=out", status=2)
    assert not Path("out").exists()


@pytest.mark.figures
@pytest.mark.slow
def test_report_picks_orders_and_renames(cli):
    cli("evaluate", *SMALL, "sweep.snr_db=[0,6]", "output_dir=out")
    chosen = ("figure.pick=[crc,square_deviation]", "figure.labels=[CRC 100%,1.10]")
    cli("report", "inputs=[out]", *chosen, "figure.x=ebn0", "output_dir=paper")
    tex = Path("paper/pgfplots/ber.tex").read_text()
    assert tex.index(r"{CRC 100\%}") < tex.index("{1.10}") and tex.count("addplot") == 2
    assert read("paper/results.csv") == read("out/results.csv")
    if shutil.which("kpsewhich") and not subprocess.call(["kpsewhich", "pgfplots.sty"]):
        start = r"\documentclass{article}\usepackage{pgfplots}\begin{document}"
        command = ["pdflatex", "-halt-on-error", start + r"\input{ber}\end{document}"]
        subprocess.run(command, cwd="paper/pgfplots", check=True, stdin=subprocess.DEVNULL)
