"""The same work in this code and in an earlier release, each in a process of its own."""

import math
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

RELEASE = "7c88c31"
_ROOT = Path(__file__).parents[2]


class Timed(NamedTuple):
    """The least CPU time of a call, and what it returned."""

    seconds: float
    result: Any


@cache
def _release_folder() -> Path:
    """Unpacked from git's history once. It stays, and so do the kernels that it compiles."""
    folder = _ROOT / ".venv" / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, capture_output=True)
        if archive.returncode:
            raise SystemExit(f"this section needs a git clone that holds commit {RELEASE}")
        unpacked = tempfile.mkdtemp(dir=folder.parent)
        subprocess.run(["tar", "-xC", unpacked], input=archive.stdout, check=True)
        Path(unpacked).rename(folder)
    return folder


def against_release(
    prepare: Callable[..., Callable[[], Any]], *arguments: Any, rounds: int = 6
) -> tuple[Timed, Timed]:
    """Time the call that `prepare(*arguments)` returns: in this code, and then in the release.

    `prepare` is a function of a module in this folder, which both sides must be able to import.
    The sides take turns on one thread, and glibc keeps freed memory as under the command line.
    """
    best = [Timed(math.inf, None)] * 2
    with ExitStack() as stack:
        sides: list[Any] = []
        for folder in (_ROOT, _release_folder()):
            environment = os.environ | {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1"}
            pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = subprocess.Popen([sys.executable, __file__], env=environment, **pipes)
            sides.append(stack.enter_context(process))
        for _ in range(rounds):
            for i, side in enumerate(sides):
                side.stdin.write(pickle.dumps((prepare.__module__, prepare.__name__, arguments)))
                side.stdin.flush()
                timed = Timed(*pickle.load(side.stdout))
                best[i] = min(best[i], timed, key=lambda x: x.seconds)
    return best[0], best[1]


def _serve() -> None:
    """One timed call for each request, until the input ends."""
    from vfdtorch.core.machine import keep_freed_memory

    keep_freed_memory()
    requests: Any = sys.stdin.buffer
    answers, sys.stdout, call = sys.stdout.buffer, sys.stderr, None
    while requests.peek(1):
        module, name, arguments = pickle.load(requests)
        call = call or getattr(import_module(module), name)(*arguments)
        start = time.process_time()
        result = call()
        answers.write(pickle.dumps((time.process_time() - start, result)))
        answers.flush()


if __name__ == "__main__":
    _serve()
