"""Figures that are cropped to their content, or whose text goes through LaTeX."""

# ruff: noqa: RUF001

import io
import re
import shutil
import subprocess

import matplotlib
import matplotlib.image
import pytest

from vfdtorch import Link, Sweep, plot, rows_of, simulate
from vfdtorch.channel import Channel
from vfdtorch.coding import Uncoded
from vfdtorch.core.checks import InputError
from vfdtorch.relay import Crc, Direct
from vfdtorch.report import tex
from vfdtorch.report.figure_settings import FigureSettings
from vfdtorch.report.overlay_types import Overlay
from vfdtorch.report.pgfplots import write_pgfplots
from vfdtorch.report.plots import figure_of
from vfdtorch.report.series import Layout

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
LABELS = [
    "[3] Müller & Dvořák, 50% #1_a",
    "Δφ ≤ 5° ± ½, 10⁻³, N₀, 2 µs, θ̂",
    'open { brace \\ ~^<>|"\n\nnext',
    r"$σ_β^2 ≥ 10^{-3}$ for \$5, $x^α_é ß$",
    "中 ą",
]


@pytest.fixture(scope="module")
def results():
    links = {
        f"{kind.__name__} (inter_relay={x})": Link(
            kind(), channel=Channel(inter_relay=x), code=Uncoded(16), frames=2
        )
        for x in (0, 0.5, 1)
        for kind in (Crc, Direct)
    }
    return simulate(links, Sweep([0, 10], 32, None), threads=1, backend="torch")


def has_tex_file(name):
    found = shutil.which("kpsewhich") and subprocess.run(["kpsewhich", name], capture_output=True)
    return found and found.returncode == 0


def test_a_figure_that_the_user_saves_tight_keeps_a_legend_below_its_panels(results):
    def ink(**options):
        data = io.BytesIO()
        figure.savefig(data, format="png", dpi=80, **options)
        data.seek(0)
        red, green, _, _ = matplotlib.image.imread(data).T
        return (green - red > 0.9).sum()

    figure = plot(results, labels=["a long label " * 4, "another"], width="page")
    (legend,) = (x.get_legend() for x in figure.axes if x.get_legend())
    assert not legend.get_in_layout()
    legend.set_frame_on(True)
    legend.get_frame().set(facecolor="lime", alpha=1)
    assert ink(bbox_inches="tight") == pytest.approx(ink(), rel=0.1) and ink() > 1000


@pytest.mark.parametrize(
    ("text", "math", "source"),
    [
        ("λ=2", False, r"\ensuremath{\lambda}=2"),
        ("$ρ_1$ 5%", True, r"$\ensuremath{\rho}_1$ 5\%"),
        ("$a$", False, r"\$a\$"),
        ("N₀", False, r"N\ensuremath{{}_{\mathrm{0}}}"),
        ("e\u0301", False, r"\mbox{\'{e}}"),
    ],
)
def test_a_label_becomes_ascii_source(text, math, source):
    assert tex.to_tex(text, math) == source


@needs_latex
@pytest.mark.parametrize("math", [False, True])
def test_pdflatex_compiles_any_label(tmp_path, math):
    if not has_tex_file("pgfplots.sty"):
        pytest.skip("needs pgfplots")
    known = "".join([*tex._SYMBOLS, *tex._LETTERS, *(f"a{x}" for x in tex._ACCENTS)])
    labels = [*LABELS, known[:70], known[70:]]
    overlays = {x: Overlay([(0, 0.1), (9, 0.01 / i)], x) for i, x in enumerate(labels, 1)}
    layout = Layout([], overlays, FigureSettings(xlabel="γ, in ]dB[", math=math))
    with pytest.warns(UserWarning, match="pdflatex cannot set '[中ą]'") as caught:
        write_pgfplots(tmp_path, "ber", layout, "ber")
    assert len(caught) == 2
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{pgfplots}\begin{document}\input{ber}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=100)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert done.returncode == 0 and "Missing character" not in log, log[-2000:]


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        (b"text.usetex: True", "no latex on the PATH"),
        (b"savefig.dpi: 1e7", "cannot be drawn: Image size"),
        (b"axes.prop_cycle: cycler(marker=['?'])", "cannot be drawn: .*marker"),
        (b"font.family: \xff\xfe", "cannot be read as a style sheet"),
    ],
)
def test_a_style_that_cannot_be_drawn_is_refused_first(cli, monkeypatch, tmp_path, sheet, cause):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "own.mplstyle").write_bytes(sheet)
    said = cli("evaluate", "figure.style=own.mplstyle", "output_dir=out", status=2)
    assert re.search(f"figure.style=.*{cause}", said.splitlines()[-1])
    assert not (tmp_path / "out").exists()


def test_usetex_in_the_rcparams_is_named(results, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with matplotlib.rc_context({"text.usetex": True}), pytest.raises(InputError, match="rcParams"):
        plot(results)


def test_a_legends_title_is_maths_only_if_the_labels_are(results):
    rows = [
        row | {"label": "$x_$", "over_frames": 2 + i // 2}
        for i, row in enumerate(rows_of(results)[:4])
    ]
    figure = figure_of(Layout(rows, None, FigureSettings(x="frames")), "ber")
    assert figure.axes[0].get_legend().get_title().get_text() == "$x_$"
    with pytest.raises(InputError, match=r"cannot set '\$x_\$'"):
        Layout(rows, None, FigureSettings(x="frames", math=True))


@pytest.mark.slow
def test_latex_sets_greek_labels_and_a_bad_one_is_named(results, tmp_path):
    if not (shutil.which("dvipng") and has_tex_file("type1cm.sty") and has_tex_file("type1ec.sty")):
        pytest.skip("needs the LaTeX packages of matplotlib's text.usetex")
    with matplotlib.rc_context({"text.usetex": True}):
        plot(results, tmp_path / "ber.pdf", labels=["η & 5%", "$P_f$"])
        with pytest.raises(InputError, match=r"Undefined control sequence.*nonsense"):
            plot(results, labels=["a", r"$\nonsense$"])
    assert b"CMMI" in (tmp_path / "ber.pdf").read_bytes()
