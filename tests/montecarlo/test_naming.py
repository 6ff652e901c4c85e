"""Automatic labels use the options of conf/, and the labels of earlier releases still select."""

import importlib.util

import pytest
from shipped_configs import option, options_of, runnable, write_inputs

import vfdtorch as vfd
from vfdtorch.channel import Channel, Impairments, Impulsive, Oscillator, Rapp, Rician
from vfdtorch.cli.keys import GROUPS
from vfdtorch.cli.links import _octal, _settings
from vfdtorch.cli.typed import build
from vfdtorch.coding import SerialCode
from vfdtorch.core.identity import describe
from vfdtorch.destination import Lmmse, ReliabilityAware
from vfdtorch.modem import relabelled
from vfdtorch.montecarlo.naming import option_name, scheme_name
from vfdtorch.montecarlo.records import Curve, Results
from vfdtorch.montecarlo.tasks import Task
from vfdtorch.network import HalfDuplex
from vfdtorch.receiver import RobustDetector, ToldDetector
from vfdtorch.relay import Always, Amplify, Crc, JointRelay
from vfdtorch.report.comparison import Compare
from vfdtorch.report.inputs import read_inputs
from vfdtorch.report.merging import merge_rows
from vfdtorch.report.overlay_types import Overlay
from vfdtorch.report.table_files import write_tables

LINK, SWEEP = vfd.Link(code=SerialCode(24), frames=2), vfd.Sweep([6], 4)


class Mine(Crc):
    pass


def results_of(*changes):
    tasks = [Task(LINK.with_parts(**x)) for x in changes]
    return Results(Curve("a", "", "", x.settings(128, SWEEP)) for x in tasks)


def labels(results):
    return [curve.label for curve in results.curves]


@pytest.mark.parametrize("group", GROUPS)
def test_each_option_is_named_as_its_file(group, tmp_path):
    def settings(node):
        return describe(build(_settings(node), group)) if node["_target_"] else None

    inputs, skipped = write_inputs(tmp_path), {"auto"}
    skipped |= set() if importlib.util.find_spec("sionna") else {"ldpc5g"}
    for name in set(options_of(group)) - skipped:
        node = runnable(group, name, inputs)
        if group == "scheme":
            relay = settings(node.get("relay", option("relay", "paper")))
            scheme = {"selector": settings(node["selector"])}
            assert scheme_name({"scheme": scheme, "relay": relay}) == name
        else:
            assert option_name(settings(_octal(node))) == name


@pytest.mark.parametrize(
    ("change", "plain", "changed"),
    [
        ({"protocol": HalfDuplex()}, "protocol=two_path", "protocol=half_duplex"),
        ({"detector": ToldDetector()}, "detector=nominal", "detector=told"),
        ({"modulation": vfd.qam(16)}, "modulation=qpsk", "modulation=qam16"),
        ({"relay_detector": ToldDetector()}, "relay_detector=same", "relay_detector=told"),
        ({"channel": Channel(fading=Rician())}, "channel=rayleigh", "channel=rician"),
        ({"channel": Channel(pilots=2)}, "pilots=null", "pilots=2"),
        ({"selector": Mine()}, "scheme=square_deviation", "scheme=Mine"),
        ({"code": SerialCode(24, (0o15, 0o17))}, "generators=[3,2]", "generators=[15,17]"),
        ({"code": SerialCode(24, doping=3)}, "doping=2", "doping=3"),
        (
            {"impairments": Impairments(Rapp(), Impulsive(), Oscillator())},
            "impairments=none, waveform=single_carrier",
            "impairments=rough+oscillator, waveform=ofdm",
        ),
        (
            {"selector": Always(), "relay": Amplify(), "destination": Lmmse()},
            "destination=modified_map, relay=paper, scheme=square_deviation",
            "destination=lmmse, scheme=amplify",
        ),
    ],
)
def test_curves_with_one_label_add_what_one_would_type(change, plain, changed):
    assert labels(results_of({}, change)) == [f"a ({plain})", f"a ({changed})"]


def test_curves_of_one_option_stay_distinct():
    parts = [{"relay": JointRelay(passes=n), "destination": ReliabilityAware(n)} for n in (1, 2)]
    assert labels(results_of(*parts))[0] == "a (destination.passes=1, relay.passes=1)"
    parts = [{"detector": RobustDetector(noise=x)} for x in ("gaussian", "mixture")]
    assert labels(results_of(*parts)) == ["a (noise=gaussian)", "a (noise=mixture)"]
    parts = [{"relay_modulation": relabelled(x)} for x in ([0, 1, 3, 2], [1, 0, 3, 2])]
    assert len(set(labels(results_of(*parts)))) == 2


def test_a_label_of_the_last_release_still_selects_its_curve():
    results = results_of({}, {"detector": ToldDetector(), "protocol": HalfDuplex()})
    released = ("detector=default, protocol=default", "detector=ToldDetector, protocol=HalfDuplex")
    for text, curve in zip(released, results.curves, strict=True):
        assert Compare(f"a ({text})").references(results) == [curve]
    with pytest.raises(ValueError, match="detector=told"):
        Compare("a (detector=Told)").references(results)


def test_a_lone_link_and_a_grid_of_parts_take_the_options_names(tmp_path):
    earlier = vfd.simulate({"SquareDeviation": LINK}, SWEEP, output_dir=tmp_path)
    results = vfd.simulate(LINK, SWEEP, output_dir=tmp_path)
    assert labels(results) == ["square_deviation"]
    assert results.curves[0].task == earlier.curves[0].task
    assert vfd.compare(results, "SquareDeviation").summary[0]["note"] == "reference"
    figure = vfd.plot(results, labels={"SquareDeviation": "ours"})
    assert figure.axes[0].lines[0].get_label() == "ours"
    grid = vfd.simulate({"a": LINK}, SWEEP, over={"selector": [Crc(), Mine()]})
    assert labels(grid) == ["a (selector=crc)", "a (selector=Mine)"]
    rows = merge_rows(row | {"label": "b"} for row in vfd.rows_of(grid))
    assert [row["label"] for row in rows] == ["b (scheme=crc)", "b (scheme=Mine)"]


@pytest.mark.parametrize("names", [["outage, direct"], ["paper", "theirs: 2"]])
def test_overlays_keep_their_stored_labels(names, tmp_path):
    curves = {x: Overlay([(0, 0.1), (5, 0.01)], x, "ber", "snr") for x in names}
    paths = [tmp_path / x / "overlays.csv" for x in "ab"]
    for path in paths:
        path.parent.mkdir()
        write_tables(path.parent, [], None, curves)
    assert list(read_inputs(paths).overlays) == [*names, *(f"{paths[1]}: {x}" for x in names)]
