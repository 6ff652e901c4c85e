"""Labels, columns and axes say what the link that ran was."""

import csv
from pathlib import Path

import pytest

from vfdtorch import load_results

TINY = ("code.info_bits=48", "frames=3", "sweep.snr_db=6", "sweep.max_runs=4", "output_dir=out")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rows():
    return list(csv.DictReader(Path("out/results.csv").read_text("utf-8-sig").splitlines()))


@pytest.mark.slow
def test_an_options_name_outranks_a_key_of_the_command(cli):
    grid = "sweep.over={modulation:[bpsk,psk8,qam64]}"
    with pytest.warns(UserWarning, match=r"modulation\.order: no effect"):
        cli("evaluate", *TINY, "baselines=[]", "modulation.order=16", grid)
    curves = load_results("out").curves
    orders = {x.over["modulation"]: x.settings["modulation"]["order"] for x in curves}
    assert orders == {"bpsk": 2, "psk8": 8, "qam64": 64}


def test_a_grid_does_not_name_a_part_that_the_scheme_replaced(cli):
    grid = "sweep.over={relay.interference:[full,frame]}"
    cli("evaluate", *TINY, "baselines=[joint]", grid)
    found = {(x["label"], x["over_relay.interference"], x["interference"]) for x in rows()}
    assert ("joint", "", "") in found and len(found) == 3
    assert all(over == ran for _, over, ran in found)


@pytest.mark.parametrize(("protocol", "slots"), [("two_path", 4), ("half_duplex", 6)])
def test_direct_pays_for_no_relays_slot(cli, protocol, slots):
    cli("evaluate", *TINY, "baselines=[direct]", f"protocol={protocol}")
    rates = {x["scheme"]: float(x["spectral_efficiency"]) for x in rows()}
    assert rates == pytest.approx({"direct": 1, "square_deviation": 3 / slots})


def test_a_study_refuses_a_protocol_that_it_does_not_describe(cli):
    assert "two_path" in cli("evaluate", "experiment=dmt", "protocol=half_duplex", status=2)
