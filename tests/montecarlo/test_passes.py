"""Passes of many blocks, and draws that are made on the device."""

import numpy as np
import pytest
import torch
from scipy import stats

from vfdtorch import Link, Sweep, build_link, rows_of, simulate
from vfdtorch.channel import Channel, Impairments, Impulsive, MobileChannel
from vfdtorch.channel.noise import fill_normal
from vfdtorch.channel.streams import Streams
from vfdtorch.coding import SerialCode
from vfdtorch.core.checks import InputError
from vfdtorch.core.machine import own_device_index
from vfdtorch.montecarlo.blocks import BlockSimulator
from vfdtorch.network import HalfDuplex
from vfdtorch.relay import Crc

CPU = torch.device("cpu")
COUNTS = ("label", "snr_db", "runs", "failed_runs", "bit_errors", "frame_errors", "task")


def counts(weighted=False, max_runs=600, **options):
    base = Link(code=SerialCode(16, iterations=2), frames=2)
    links = {
        "paper": base,
        "half": base.with_parts(selector=Crc(), protocol=HalfDuplex()),
        "two": base.with_parts(channel=Channel(relay_antennas=2, pilots=2)),
    }
    if not weighted:
        rough = Impairments(noise=Impulsive())
        links["mobile"] = base.with_parts(channel=MobileChannel(0.2, 8), impairments=rough)
    else:
        del links["two"]
    sweep = Sweep([0, 6], max_runs, 150, weighted)
    rows = rows_of(simulate(links, sweep, **options))
    return [[*(row[name] for name in COUNTS), round(row["ber"], 9)] for row in rows]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("draws", ["host", "device"])
def test_counts_do_not_depend_on_the_size_of_a_pass(draws, weighted):
    single = counts(weighted, draws=draws, threads=1)
    assert len({row[2] for row in single}) > 1  # Some points stop early.
    for size in (3, 16):
        assert counts(weighted, draws=draws, pass_blocks=size) == single


def test_device_draws_are_another_task_and_resume_in_other_passes(tmp_path):
    host, device = counts(threads=1), counts(draws="device", threads=1)
    assert not {row[6] for row in host} & {row[6] for row in device}
    assert [row[4] for row in host] != [row[4] for row in device]
    counts(max_runs=200, draws="device", pass_blocks=2, output_dir=tmp_path)
    assert counts(draws="device", pass_blocks=5, output_dir=tmp_path) == device
    with pytest.raises(InputError, match="draws"):
        counts(output_dir=tmp_path)


@pytest.mark.parametrize("fits", [0, 2])
def test_a_pass_is_halved_until_it_fits(monkeypatch, fits):
    wanted, together, sizes = counts(threads=1), BlockSimulator.together, []

    def limited(self, jobs):
        sizes.append(len(jobs))
        if len(jobs) > fits:
            raise torch.OutOfMemoryError
        return together(self, jobs)

    monkeypatch.setattr(BlockSimulator, "together", limited)
    if fits:
        assert counts(pass_blocks=8) == wanted
    else:
        with pytest.raises(InputError, match="one block does not fit"):
            counts(pass_blocks=8)
    assert sizes[:3] == [8, 4, 2]


@pytest.fixture
def batches(monkeypatch):
    """The number of blocks in each batch."""
    together, sizes = BlockSimulator.together, []
    spy = lambda self, jobs: sizes.append(len(jobs)) or together(self, jobs)  # noqa: E731
    monkeypatch.setattr(BlockSimulator, "together", spy)
    return sizes


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("words", "joined"),
    [
        ("scheme=amplify", True),
        ("scheme=joint destination=reliability_aware destination.passes=2", True),
        ("channel.pilots=2 estimator=data_aided impairments=rough detector=told", True),
        ("waveform=ofdm", False),
        ("channel=mobile", False),
        ("scheme=neural", False),
    ],
)
def test_a_cpu_joins_blocks_only_where_that_changes_no_number(batches, words, joined):
    link = build_link("frames=2", "code.info_bits=16", *words.split())
    sweep = Sweep([6], 300, None)
    chosen = rows_of(simulate(link, sweep, threads=1))
    assert batches == ([3] if joined else [1, 1, 1])
    if joined:  # The relays' mean power is a sum of floats, and so would show any other rounding.
        np.testing.assert_equal(chosen, rows_of(simulate(link, sweep, threads=1, pass_blocks=1)))


@pytest.mark.parametrize("snr_db", [-10, 12])
def test_joining_blocks_simulates_none_past_the_stop(batches, snr_db):
    link = Link(code=SerialCode(16), frames=2)
    (row,) = rows_of(simulate(link, Sweep([snr_db], 10**5, 200), threads=1))
    assert max(batches) > 1 and sum(batches) * 128 == row["runs"]


@pytest.mark.parametrize("length", [5, 16, 75])
def test_the_kernel_draws_the_words_that_numpy_does(length):
    streams = Streams(2**63 - 1, 3.0, 7)
    words = (
        streams.generator("any").bit_generator.random_raw(9 * length).view(np.int32).reshape(9, -1)
    )
    wanted = torch.empty(9, length, dtype=torch.complex64)
    fill_normal(torch.from_numpy(words), wanted)
    assert torch.equal(streams.noise("any", (9, length)), wanted)


@pytest.mark.parametrize("device", [None, CPU])
def test_bits_and_streams_are_uniform_and_independent(device):
    streams = Streams(0, 0.0, 0, device=device)
    nibbles = streams.bits((100_000, 4)).numpy() @ [1, 2, 4, 8]
    assert stats.chisquare(np.bincount(nibbles)).pvalue > 1e-3
    noise = streams.noise("relay", (400, 500)).flatten()
    assert stats.kstest(noise.real * 2**0.5, "norm").pvalue > 1e-3
    assert stats.kstest(noise.angle(), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    others = [streams._replace(**{name: 1}) for name in ("seed", "snr_db", "block", "purpose")]
    rivals = [x.noise("relay", (400, 500)).flatten() for x in others]
    for other in (*rivals, streams.noise("destination", (400, 500)).flatten(), noise.roll(1)):
        assert (noise * other.conj()).mean().abs() < 3.5 / len(noise) ** 0.5


@pytest.mark.parametrize("name", ["LOCAL_RANK", "SLURM_LOCALID"])
def test_each_rank_takes_its_own_device(monkeypatch, name):
    monkeypatch.delenv("LOCAL_RANK", raising=False)
    monkeypatch.setenv(name, "3")
    assert (own_device_index(4), own_device_index(1)) == (3, 0)
