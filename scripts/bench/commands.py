"""Whole commands, each in a process of its own: time and peak memory."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from timing import best_times, show

_ONE_POINT = ("evaluate", "baselines=[]", "sweep.snr_db=[12]", "sweep.min_failed_runs=null")
COMMANDS = {
    "--help": ("--help",),
    "evaluate": ("evaluate",),
    "one point, 2,048 runs": (*_ONE_POINT, "sweep.max_runs=2048"),
    "one point, 20,480 runs": (*_ONE_POINT, "sweep.max_runs=20480"),
}
_SMALLEST = ("-m", "vfdtorch", "evaluate", "baselines=[]", "sweep.snr_db=12", "sweep.max_runs=32")
STARTS = {
    "import torch": ("-c", "import torch"),
    "evaluate, one block": _SMALLEST,
    "the same with figures=false": (*_SMALLEST, "figures=false"),
}


def _bytes_in_use(pid: int) -> int:
    """Of a process and its workers, with shared pages counted once. Zero without Linux's /proc."""
    try:
        summary = Path(f"/proc/{pid}/smaps_rollup").read_text()
        lists = [x.read_text() for x in Path(f"/proc/{pid}/task").glob("*/children")]
    except OSError:
        return 0
    own = sum(1024 * int(size) for size in re.findall(r"^Pss: +(\d+)", summary, re.MULTILINE))
    return own + sum(_bytes_in_use(int(child)) for child in " ".join(lists).split())


def _measure(arguments: tuple[str, ...]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        start, quiet, peak = time.perf_counter(), subprocess.DEVNULL, 0
        command = [sys.executable, "-m", "vfdtorch", *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet)
        while process.returncode is None:
            peak = max(peak, _bytes_in_use(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return [f"{time.perf_counter() - start:.2f}", f"{peak / 1e9:.2f}"]


def commands() -> None:
    _measure(("evaluate", "sweep=quick"))  # Fills the kernel cache.
    lines = [[name, *_measure(arguments)] for name, arguments in COMMANDS.items()]
    show(
        "Commands, on all cores. Memory is sampled, over all their processes.",
        ["vfdtorch", "seconds", "peak GB"],
        lines,
    )


def _seconds_of_children() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _start(arguments: tuple[str, ...], environment: dict[str, str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)


def startup() -> None:
    """The first round fills the caches of the kernels and of a bytecode folder for all sides."""
    with tempfile.TemporaryDirectory() as bytecode:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": bytecode, "OMP_NUM_THREADS": "1"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        sides = {name: partial(_start, words, environment) for name, words in STARTS.items()}
        times = best_times(sides, rounds=6, clock=_seconds_of_children)
    show(
        "The smallest evaluation from start to exit, in user and system time with its children.",
        ["process", "CPU seconds", "over import torch"],
        [[name, f"{x:.2f}", f"{x / times['import torch']:.2f}"] for name, x in times.items()],
    )
