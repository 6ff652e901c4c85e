import itertools
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from vfdtorch import Link, Sweep, compare, plot, rows_of, simulate
from vfdtorch.channel import Channel
from vfdtorch.coding import Uncoded
from vfdtorch.modem import qam
from vfdtorch.montecarlo.records import Results
from vfdtorch.relay import Crc, Direct, Perfect
from vfdtorch.report.figure_settings import FigureSettings
from vfdtorch.report.overlay_types import Overlay
from vfdtorch.report.plots import figure_of, style
from vfdtorch.report.series import Layout
from vfdtorch.report.styles import positions


def link(selector, **parts):
    return Link(selector, code=Uncoded(16), frames=2, **parts)


@pytest.fixture(scope="module")
def results():
    links = {"$a$": link(Direct()), "crc": link(Crc()), "b": link(Perfect(), modulation=qam(16))}
    return simulate(links, Sweep([0, 10, 20], 512, None), threads=1)


def looks(ax):
    lines = [x for x in ax.lines if not x.get_label().startswith("_")]
    return {x.get_label(): (x.get_color(), x.get_marker(), x._unscaled_dash_pattern) for x in lines}


def test_a_curve_looks_the_same_wherever_it_is_drawn(results):
    whole = looks(plot(results).axes[0])
    assert len({x[:1] for x in whole.values()}) == len({x[1] for x in whole.values()}) == 3
    for options in ({"rate": "fer"}, {"rate": "goodput"}, {"pick": ["b", "crc"]}):
        drawn = looks(plot(results, **options).axes[0])
        assert drawn == {name: whole[name] for name in drawn}
    assert list(drawn) == ["b", "crc"]


def test_panels_do_not_swap_styles():
    def pair(variance, order):
        channel = Channel(inter_relay=variance)
        both = {"x": link(Crc(), channel=channel), "y": link(Perfect(), channel=channel)}
        return simulate({name: both[name] for name in order}, Sweep([0], 16), threads=1)

    merged = Results()
    merged.merge(pair(1.0, "xy"))
    merged.merge(pair(0.0, "yx"))
    first, second = plot(merged).axes
    assert looks(first) == looks(second) and len(looks(first)) == 2
    (alone,) = plot(merged, pick=["x"]).axes
    assert len({x[0] for x in looks(alone).values()}) == 2


def test_styles_differ_without_colour():
    names = ["crc", "oracle", "joint", *"abcdefgh"]
    drawn = [style(x) for x in positions(names).values()]
    for a, b in itertools.combinations(drawn, 2):
        assert (a["marker"], a["linestyle"]) != (b["marker"], b["linestyle"])
    assert len({x["color"] for x in drawn}) == 8


def test_it_draws_on_the_users_axes_in_the_users_style(results):
    before = dict(matplotlib.rcParams.items())
    theirs = {"lines.linewidth": 3.0, "axes.prop_cycle": matplotlib.cycler(color="rgb")}
    with matplotlib.rc_context(theirs | {"legend.fontsize": 5, "figure.figsize": (3, 2)}):
        figure = Figure()
        left, right = figure.subplots(1, 2)
        right.plot([0, 20], [1e-9, 1e-9], label="mine")
        assert plot(results, rate="fer", ax=right, math=True) is figure
        assert plot(results, height=2.5).get_figwidth() == 3
    assert not left.lines and right.get_ylim()[0] < 1e-9
    assert right.lines[1].get_linewidth() == 3 and right.lines[1].get_color() == "r"
    mine, first, *_ = right.get_legend().get_texts()
    assert (mine.get_text(), first.get_fontsize(), first.get_parse_math()) == ("mine", 5, True)
    assert not plot(results).axes[0].get_legend().get_texts()[0].get_parse_math()
    assert dict(matplotlib.rcParams.items()) == before


@pytest.mark.parametrize("options", [{}, {"width": "column", "labels": ["long " * 30] * 3}])
@pytest.mark.parametrize("rate", ["ber", "goodput"])
def test_no_legend_covers_data_or_leaves_the_page(results, rate, options):
    figure = plot(results, rate=rate, **options)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    box = ax.get_legend().get_window_extent()
    assert figure.bbox.count_contains(box.corners()) == 4
    for line in (x for x in ax.lines if len(x.get_xdata()) > 1):
        assert not line.get_transform().transform_path(line.get_path()).intersects_bbox(box, False)


def test_over_ebn0_each_curve_and_overlay_takes_its_own_place(results):
    overlays = {
        "both": Overlay([(5, 0.1)], "both", ebn0_db=[2]),
        "ebn0": Overlay([(7, 0.1)], "ebn0", axis="ebn0"),
        "snr": Overlay([(9, 0.1)], "snr"),
    }
    places = {}
    for axis, left_out in (("ebn0", "snr"), ("snr", "ebn0")):
        with pytest.warns(UserWarning, match=f"{left_out} is over .* left out"):
            layout = Layout(rows_of(results), overlays, FigureSettings(axis))
        lines = [x for x in figure_of(layout, "ber").axes[0].lines if x.get_label()[0] != "_"]
        places[axis] = [x.get_xdata()[0] for x in lines]
    assert places["ebn0"] == pytest.approx([-3.0103, -3.0103, -6.0206, 2, 7], abs=1e-4)
    assert places["snr"] == [0, 0, 0, 5, 9]


def test_frame_errors_are_compared_as_bit_errors_are(results):
    found = compare(results, target_ber=0.5, slope_span_db=10, rate="fer")
    alone, crc = (np.array([x["fer"] for x in rows_of(results)[i : i + 3]]) for i in (0, 3))
    assert [x["ratio"] for x in found.ratios[:3]] == pytest.approx(crc / alone)
    assert found.summary[0]["slope"] == pytest.approx(np.log10(alone[1] / alone[2]))
    reach = [np.interp(-np.log(0.5), -np.log(x), [0, 10, 20]) for x in (alone, crc)]
    assert found.summary[1]["gain_db"] == pytest.approx(reach[0] - reach[1])
    assert "FER ratio" in repr(found) and found.ratios[0]["rate"] == "fer"


def test_results_show_themselves(results, monkeypatch):
    rows = rows_of(results)
    assert f"{rows[4]['ber']:.2e}" in repr(results) and "9 point(s)" in repr(results)
    assert "code=Uncoded(info_bits=16)" in repr(link(Crc()))
    assert plot(results)._repr_png_().startswith(b"\x89PNG")
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="pip install pandas"):
        patch.setitem(sys.modules, "pandas", None)
        results.to_dataframe()
    pytest.importorskip("pandas")
    table = results.to_dataframe()
    assert list(table) == list(rows[0]) and list(table["fer"]) == [x["fer"] for x in rows]
