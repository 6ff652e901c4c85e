import math

import pytest
from pages import run_page
from scipy.special import k1

from vfdtorch import Link, Sweep, load_results, rows_of, simulate
from vfdtorch.channel import Channel, Timetable, Unfaded
from vfdtorch.coding import Uncoded
from vfdtorch.modem import psk
from vfdtorch.network import Protocol
from vfdtorch.relay import Direct, Perfect


def test_the_page_gives_the_same_counts_from_a_config_and_from_python(cli):
    found = run_page("own-stages.md", cli)
    stored = rows_of(load_results("out"))
    assert [x["bit_errors"] for x in stored] == [x["bit_errors"] for x in found["rows"]]
    for row in stored:
        assert row["wrong_forwarded"] is None and row["relay_power"] == pytest.approx(1)
        root = 2 * math.sqrt(9 / 10 ** ((row["snr_db"] + 10.6) / 10))
        assert row["count_weak_frames"] == pytest.approx(20 * (1 - root * k1(root)), rel=0.2)
    with pytest.raises(ValueError, match="log_density, and Keyhole has none"):
        simulate(found["link"], Sweep([6], 8, importance_sampling=True))


def test_the_architecture_pages_parts_run(cli):
    found = run_page("architecture.md", cli)
    assert found["softened"](found["x"]).tolist() == pytest.approx([-0.75, 0, 0.5])
    rows = rows_of(load_results("out"))
    assert rows[0]["spectral_efficiency"] == pytest.approx(20 / 22)
    assert rows[-1]["ber"] < rows[0]["ber"] / 10


class Late(Protocol):
    def timetable(self, frames):
        return Timetable(range(frames), range(frames, 2 * frames))


def test_a_timetable_without_overlap_gives_two_branch_diversity():
    link = Link(Perfect(), code=Uncoded(64), frames=4, protocol=Late())
    link = link.with_parts(destination=type(link.destination)(0, None))
    link = link.with_parts(channel=Channel(relay_destination_db=0))
    (row,) = rows_of(simulate(link, Sweep([6], 4096, None)))
    snr = 10**0.6 / 2
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    assert abs(row["ber"] - p * p * (3 - 2 * p)) < 4 * row["ber_se"]


def test_uncoded_8psk_without_fades_matches_aff3ct():
    """The figures are from AFF3CT's error_rate_references, Uncoded_K4003_PSK_max_bps3."""
    theirs = {4.77: 1.23e-1, 8.77: 4.57e-2, 12.77: 6.09e-3}
    parts = {"channel": Channel(fading=Unfaded()), "code": Uncoded(600), "modulation": psk(8)}
    rows = rows_of(simulate(Link(Direct(), frames=4, **parts), Sweep(list(theirs), 256, None)))
    assert {x["snr_db"]: x["ber"] for x in rows} == pytest.approx(theirs, rel=0.05)
