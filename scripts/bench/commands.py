"""Whole commands, each in a process of its own: time and peak memory."""

import os
import subprocess
import sys
import tempfile
import time

from timing import show

_ONE_POINT = ("evaluate", "baselines=[]", "sweep.snr_db=[12]", "sweep.min_failed_runs=null")
COMMANDS = {
    "--help": ("--help",),
    "evaluate": ("evaluate",),
    "one point, 2,048 runs": (*_ONE_POINT, "sweep.max_runs=2048"),
    "one point, 20,480 runs": (*_ONE_POINT, "sweep.max_runs=20480"),
}


def _measure(arguments: tuple[str, ...]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        start, quiet = time.perf_counter(), subprocess.DEVNULL
        command = [sys.executable, "-m", "vfdtorch", *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [f"{time.perf_counter() - start:.2f}", f"{peak / 1e9:.2f}"]


def commands() -> None:
    _measure(("evaluate", "sweep=quick"))  # Fills the kernel cache.
    lines = [[name, *_measure(arguments)] for name, arguments in COMMANDS.items()]
    show("Commands, on all cores", ["vfdtorch", "seconds", "peak GB"], lines)
