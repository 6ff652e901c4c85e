import math

import pytest

from vfdtorch import Link, Sweep, rows_of, simulate
from vfdtorch.channel.streams import TRAINING, Streams
from vfdtorch.coding import SerialCode, Uncoded
from vfdtorch.relay import Crc, Direct


def link(selector=None):
    return Link(selector, code=SerialCode(64), frames=4)


def test_a_curve_depends_on_neither_its_company_nor_the_threads():
    (alone,) = rows_of(simulate({"crc": link(Crc())}, Sweep([9], 2000, 100), threads=1))
    both = simulate({"other": link(), "crc": link(Crc())}, Sweep([3, 9], 2000, 100), threads=3)
    assert alone == rows_of(both)[-1]


def test_a_shorter_sweep_is_a_prefix():
    short, long = (simulate(link(), Sweep([6], runs, None)) for runs in (150, 256))
    first, second = (x.blocks(x.curves[0].task, 6.0)[0, 1] for x in (short, long))
    assert first.runs == 22 and first.contributions(22).any()
    assert (first.contributions(22) == second.contributions(22)).all()


def test_a_point_stops_on_failed_runs_or_on_runs():
    low, high = rows_of(simulate(link(), Sweep([0, 30], 300, 50)))
    assert low["runs"] == 128 and low["failed_runs"] >= 50
    assert high["runs"] == 300 and high["failed_runs"] < 50


def test_every_part_of_a_blocks_identity_changes_its_draws():
    base = Streams(1, 6.0, 2)
    changes = [{}, {"seed": 1 + 2**32}, {"snr_db": 6.5}, {"block": 3}, {"purpose": TRAINING}]
    assert len({base._replace(**x).generator("bits").random() for x in changes}) == len(changes)


def test_a_point_without_errors_has_an_upper_bound():
    (row,) = rows_of(simulate(link(), Sweep([70], 128, None)))
    assert row["ber"] == row["ber_low"] == 0 < row["ber_high"] < 0.01 and not row["reliable"]


def coverage(snr_db, runs, **options):
    direct = Link(Direct(), code=Uncoded(64), frames=4)
    per_bit = 10 ** (snr_db / 10) / 2
    truth = (1 - math.sqrt(per_bit / (1 + per_bit))) / 2
    sweep = Sweep([snr_db], runs, None, **options)
    rows = [rows_of(simulate(direct, sweep, seed=seed, threads=1))[0] for seed in range(200)]
    width = sum(row["ber_high"] - row["ber_low"] for row in rows) / 200 / truth
    return sum(row["ber_low"] <= truth <= row["ber_high"] for row in rows) / 200, width


@pytest.mark.parametrize(("snr_db", "widest"), [(10, 0.4), (25, 3), (35, 30)])
def test_intervals_cover_a_known_ber(snr_db, widest):
    covered, width = coverage(snr_db, 128)
    assert covered >= 0.9 and width < widest
