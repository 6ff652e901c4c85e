import csv
import errno
import os
import random
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest
import torch

from vfdtorch import Link, Sweep, load_results, rows_of, simulate
from vfdtorch.channel import Channel
from vfdtorch.coding import SerialCode
from vfdtorch.montecarlo.store import Store
from vfdtorch.relay import Crc, LearnedThreshold

SMALL = ("code.info_bits=32", "frames=3", "baselines=[crc]", "sweep.snr_db=[6,18]")
LONG = ("-m", "vfdtorch", "evaluate", *SMALL, "sweep.max_runs=25000", "sweep.min_failed_runs=1500")
TORCHRUN = ("-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1")
linux = pytest.mark.skipif(sys.platform != "linux", reason="uses fork and /proc")


def links():
    link = Link(code=SerialCode(32), frames=3)
    return {"paper": link, "crc": link.with_parts(selector=Crc())}


def table(folder):
    return (folder / "results.csv").read_text()


def wait_for_blocks(folder, lines, alive):
    log, deadline = folder / "blocks.log", time.monotonic() + 300
    while not log.exists() or log.read_bytes().count(b"\n") < lines:
        assert alive() and time.monotonic() < deadline
        time.sleep(0.002)


def started(tmp_path, *arguments, prefix=()):
    """A command that has stored its first blocks in `out`."""
    command = [*prefix, sys.executable, *arguments, "output_dir=out"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **quiet)
    wait_for_blocks(tmp_path / "out", 6, lambda: process.poll() is None)
    return process


def children(process):
    tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(pid) for task in tasks for pid in task.read_text().split()]


@pytest.fixture
def unbroken(cli, tmp_path):
    cli(*LONG[2:], "threads=1", "output_dir=unbroken")
    stopped = {row["runs"] for row in csv.DictReader(table(tmp_path / "unbroken").splitlines())}
    assert "25000" in stopped and len(stopped) > 1  # Both stopping rules are in play.
    return table(tmp_path / "unbroken")


@pytest.mark.slow
@linux
@pytest.mark.parametrize("weighted", [False, True])
def test_twenty_kills_leave_the_counts_of_an_unbroken_sweep(tmp_path, weighted):
    sweep, moments = Sweep([6, 18], 40000, 6000, weighted), random.Random(0)
    expected = rows_of(simulate(links(), sweep, threads=1))
    for _ in range(20):
        log = tmp_path / "blocks.log"
        stored = log.read_bytes().count(b"\n") if log.exists() else 0
        with warnings.catch_warnings(action="ignore"):
            pid = os.fork()
        if pid == 0:
            try:
                time.sleep(0.05)  # For the last one's workers to die, and so drop its lock.
                simulate(links(), sweep, threads=2, output_dir=tmp_path)
            finally:
                os._exit(0)
        wait_for_blocks(tmp_path, stored + 1, lambda pid=pid: os.waitpid(pid, os.WNOHANG)[0] == 0)
        time.sleep(moments.random() * 0.01)
        os.kill(pid, signal.SIGKILL)
        assert os.WIFSIGNALED(os.waitpid(pid, 0)[1])
    time.sleep(0.05)
    assert rows_of(load_results(tmp_path)) != expected
    assert rows_of(simulate(links(), sweep, threads=1, output_dir=tmp_path)) == expected


def test_more_runs_and_points_extend_a_sweep_without_repeating_it(tmp_path):
    simulate(links(), Sweep([6], 300, None), output_dir=tmp_path)
    larger = Sweep([6, 9], 600, None)
    assert rows_of(simulate(links(), larger, output_dir=tmp_path)) == rows_of(
        simulate(links(), larger)
    )
    # Two curves: three blocks, then the cut third one again, two more, and five at 9 dB.
    assert (tmp_path / "blocks.log").read_text().count("\n") == 2 * (3 + 3 + 5)


def test_changed_physics_is_refused_with_its_key(tmp_path):
    link, sweep = links()["paper"].with_parts(selector=LearnedThreshold()), Sweep([6], 32)
    simulate(link, sweep, output_dir=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def refused(key, link=link, sweep=sweep, **options):
        with pytest.raises(ValueError, match=key):
            simulate(link, sweep, output_dir=tmp_path, **options)

    refused("channel.inter_relay=0.5", link.with_parts(channel=Channel(0.5)))
    refused("seed=1", seed=1)
    refused("sweep.importance_sampling", sweep=Sweep([6], 32, importance_sampling=True))
    with torch.no_grad():
        link.selector.log_epsilon += 0.01
    refused("scheme.selector.weights")
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.filterwarnings("ignore:.*damaged line")
@pytest.mark.parametrize("harm", [lambda x: x[:-40], lambda x: x[:300] + b"7" * 9 + x[309:]])
def test_a_torn_or_damaged_log_is_simulated_again(tmp_path, harm):
    sweep, log = Sweep([6], 600, None), tmp_path / "blocks.log"
    expected = rows_of(simulate(links(), sweep, output_dir=tmp_path))
    log.write_bytes(harm(log.read_bytes()))
    assert rows_of(load_results(tmp_path)) != expected
    simulate(links(), sweep, output_dir=tmp_path)
    assert rows_of(load_results(tmp_path)) == expected


def test_a_full_disk_is_named_and_the_sweep_continues_later(tmp_path, monkeypatch):
    sweep, append = Sweep([6], 600, None), Store.append

    class Filling:
        def __init__(self, file):
            self.file, self.close = file, file.close

        def write(self, data):
            if (room := 1000 - self.file.tell()) <= 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return self.file.write(data[:room])

    def fill(store, blocks):
        store._log = store._log if isinstance(store._log, Filling) else Filling(store._log)
        append(store, blocks)

    with monkeypatch.context() as patch, pytest.raises(ValueError, match="No space left"):
        patch.setattr(Store, "append", fill)
        simulate(links(), sweep, output_dir=tmp_path)
    simulate(links(), sweep, output_dir=tmp_path)
    assert rows_of(load_results(tmp_path)) == rows_of(simulate(links(), sweep))


@pytest.mark.slow
@linux
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_partial_table_and_a_second_writer_is_refused(
    cli, tmp_path, unbroken, number
):
    process = started(tmp_path, *LONG, "threads=2")
    process.send_signal(signal.SIGSTOP)
    assert "another process" in cli(*LONG[2:], "output_dir=out", status=2)
    os.killpg(process.pid, number)
    process.send_signal(signal.SIGCONT)
    assert "Traceback" not in process.communicate()[1] and process.returncode == 128 + number
    partial = list(csv.DictReader(table(tmp_path / "out").splitlines()))
    stored = rows_of(load_results(tmp_path / "out"))
    assert [int(x["bit_errors"]) for x in partial] == [x["bit_errors"] for x in stored]
    assert table(tmp_path / "out") != unbroken
    cli(*LONG[2:], "threads=2", "output_dir=out")
    assert table(tmp_path / "out") == unbroken


@pytest.mark.slow
@linux
def test_two_ranks_count_as_one_also_after_a_rank_is_killed(
    python, tmp_path, unbroken, loopback_only
):
    process = started(tmp_path, *TORCHRUN, *LONG, prefix=loopback_only)
    os.kill(max(children(process)), signal.SIGKILL)
    process.communicate()
    assert process.returncode
    assert sum(x["runs"] for x in rows_of(load_results(tmp_path / "out"))) < 50000
    python(*TORCHRUN, *LONG, "output_dir=out", prefix=loopback_only)
    assert table(tmp_path / "out") == unbroken
