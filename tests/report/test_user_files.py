import csv
import io

import pytest

from vfdtorch import Link, Sweep, rows_of, simulate
from vfdtorch.coding import Uncoded
from vfdtorch.relay import Crc
from vfdtorch.report.inputs import read_inputs
from vfdtorch.report.plots import rate_figure
from vfdtorch.report.rows import COLUMNS, write_csv

LABELS = ("=1+1, a $b_c$", "_Größe")
SMALL = ("frames=2", "sweep.snr_db=[6]", "sweep.max_runs=32", "baselines=[]")


def results(seed=0, runs=256, weighted=False):
    link = Link(code=Uncoded(64), frames=4)
    links = dict(zip(LABELS, (link, link.with_parts(selector=Crc())), strict=True))
    return simulate(links, Sweep([3.5, 12], runs, None, weighted), seed=seed, threads=1)


def saved(path, rows):
    write_csv(path, rows, list(COLUMNS))
    return path


def same(rows, expected, tolerance=1e-9):
    def about(x):
        return pytest.approx(x, rel=tolerance) if isinstance(x, float) else x

    return rows == [{name: about(x) for name, x in row.items()} for row in expected]


def resaved(text, delimiter=",", comma=False, header=str, grouped=False):
    names, *rows = csv.reader(io.StringIO(text))
    for row in rows:
        for i, kind in enumerate(COLUMNS.values()):
            if kind is int and grouped and row[i]:
                row[i] = f"{int(row[i]):,}".replace(",", "." if comma else ",")
            elif kind is float and comma:
                row[i] = row[i].replace(".", ",").upper()
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows([map(header, names), *rows])
    return out.getvalue()


FORMS = {
    "clean": lambda x: x.encode(),
    "excel": lambda x: resaved(x).encode("utf-8-sig"),
    "german": lambda x: resaved(x, ";", True, grouped=True).encode("cp1252"),
    "quoted commas": lambda x: resaved(x, ",", True).encode(),
    "thousands": lambda x: resaved(x, grouped=True).encode(),
    "unicode text": lambda x: resaved(x, "\t", header=str.upper).encode("utf-16"),
    "no mark": lambda x: x.encode("utf-16-be"),
    "title": lambda x: ("My BER, run 2\n,,\n" + x.replace("\n", "\r\r")).encode(),
    "twice": lambda x: (x + x).encode(),
}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("form", FORMS)
def test_a_resaved_table_reads_as_the_clean_one(tmp_path, form):
    rows = rows_of(results())
    path = saved(tmp_path / "any name.txt", rows)
    path.write_bytes(FORMS[form](path.read_text()))
    assert same(read_inputs([path]).rows(), rows)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda x: x.replace("snr_db", "level"), "no column snr_db"),
        (lambda x: x[:-11], "line 5: ebn0_db"),
        (lambda x: x.rsplit(",", 4)[0][:-5], "line 5: task"),
        (lambda x: x[:-150], "line 5"),
        (lambda x: x.replace(",65536,", ",6.55E+04,"), "rounded"),
        (lambda x: x.replace(",3.5,", ",3,5,"), "line 2: it has"),
        (lambda x: x.replace(",3.5,", ",3 May,"), "not a number"),
        (lambda x: x.replace("\n1,", "\n2,"), "format 2"),
        (lambda x: "", "neither"),
        (lambda x: "PK\x03\x04", "workbook"),
    ],
)
def test_a_broken_table_is_refused_with_its_cause(tmp_path, harm, cause):
    path = saved(tmp_path / "table.csv", rows_of(results()))
    path.write_text(harm(path.read_text()))
    with pytest.raises(ValueError, match=cause):
        read_inputs([path])


@pytest.mark.parametrize("weighted", [False, True])
def test_tables_merge_as_their_folders_do_and_count_no_draw_twice(tmp_path, weighted):
    parts = [results(0, 128, weighted), results(0, 256, weighted), results(1, 256, weighted)]
    paths = [saved(tmp_path / f"{i}.csv", rows_of(part)) for i, part in enumerate(parts)]
    parts[1].merge(parts[2])
    merged, expected = read_inputs(paths).rows(), rows_of(parts[1])
    assert same(merged, expected, 0.15 if weighted else 1e-9)  # Sums of weights are estimated.
    for name in ("ber", "ber_low", "ber_se", "fer", "variance_gain"):
        assert [x[name] for x in merged] == pytest.approx([x[name] for x in expected])
    assert merged[0]["runs"] == 512


@pytest.mark.parametrize(
    "text",
    [
        "0,0.1\n7.5,2e-3\n",
        "Figure 4\n\nSNR (dB);BER\r\n7,5; 0,002\r\n0; 1,0E-01\r\n",
        "BER (%)\tSNR\n10\t0\n0.2\t7.5\n",
        "# digitised\n  0   0.1\n  7.5 0.002",
    ],
)
def test_a_digitised_curve_is_an_overlay(tmp_path, text):
    (tmp_path / "paper.dat").write_text(text)
    assert read_inputs([tmp_path / "paper.dat"]).overlays == {"paper": [(0, 0.1), (7.5, 0.002)]}


@pytest.mark.parametrize(
    "text", ["0,-1\n5,-2\n", "#N/A,0.1\n5,0.01\n", "0,O.1\n5,0.01\n", "0,0.1\n5,0,01\n"]
)
def test_a_doubtful_overlay_is_refused_with_its_line(tmp_path, text):
    (tmp_path / "paper.csv").write_text(text)
    with pytest.raises(ValueError, match="line"):
        read_inputs([tmp_path / "paper.csv"])


def test_labels_stay_text_and_report_keeps_its_inputs(cli, tmp_path):
    rows = rows_of(results())
    assert "\"'=1+1" in saved(tmp_path / "results.csv", rows).read_text()
    texts = rate_figure(rows).axes[0].get_legend().get_texts()
    assert tuple(x.get_text() for x in texts[:2]) == LABELS and not texts[0].get_parse_math()
    assert "overwrite" in cli("report", "inputs=[results.csv]", "output_dir=.", status=2)
    assert LABELS[0] in cli("report", "inputs=[results.csv]", "output_dir=out")
    assert (tmp_path / "out/results.csv").read_text() == (tmp_path / "results.csv").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_config_may_be_saved_on_windows(cli, tmp_path, encoding):
    (tmp_path / "conf/experiment").mkdir(parents=True)
    text = (
        "---\r\n# Mine\r\n# @package _global_\r\nlabel: ε\r\ncode:\r\n  generators: [015, 013]\r\n"
    )
    (tmp_path / "conf/experiment/mine.yaml").write_bytes(text.encode(encoding))
    shown = cli("evaluate", "--config-dir=conf", "experiment=mine", "--cfg=job")
    assert "label: ε" in shown and "- 15\n  - 13" in shown


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# @package _global_\nsweep:\n\tmax_runs: 1\n", "line 3"),
        ("# @package _global_\nseed: 1\nseed: 2\n", "duplicate"),
        ("# @package _global_\nsweep: {snr_db: [10:1]}\n", "sweep.snr_db='10:1'"),
        ("seed: 1\n", "@package _global_"),
    ],
)
def test_a_faulty_config_gets_one_line(cli, tmp_path, text, cause):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(text)
    error = cli("evaluate", "--config-dir=.", "experiment=mine", status=2)
    assert cause in error and error.count("\n") == 1


def test_a_stored_config_runs_again(cli, tmp_path):
    cli("evaluate", "scheme=crc", "code=uncoded", *SMALL, "output_dir=first")
    cli("evaluate", "--config-dir=first", "--config-name=config", "output_dir=again")
    first, again = ((tmp_path / x / "results.csv").read_text() for x in ("first", "again"))
    assert first == again


def test_weighted_rates_stay_within_one_and_read_back(tmp_path):
    sweep = Sweep(range(-20, -10), 32, None, importance_sampling=True)
    rows = rows_of(simulate(Link(code=Uncoded(64), frames=4), sweep, threads=1))
    assert max(row["fer"] for row in rows) == 1
    assert same(read_inputs([saved(tmp_path / "low.csv", rows)]).rows(), rows)
