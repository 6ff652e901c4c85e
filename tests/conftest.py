import gc
import os
import shutil
import subprocess
import sys

import pytest
import torch
from hypothesis import HealthCheck, settings

from vfdtorch.core.machine import keep_freed_memory

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
torch.set_num_threads(1)
keep_freed_memory()


def pytest_collection_finish():
    """Hydra makes many small objects, and each collection would walk through all the imports."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, request):
    """Run a command in this process, from an empty folder. Returns its output or error.

    Drawing takes most of a small command's time, so only a test marked `figures` does it.
    """
    from vfdtorch.cli import main

    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("vfdtorch.report.folder._write_figures", lambda *_: {})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["vfdtorch", *arguments])
        try:
            main()
            code = 0
        except SystemExit as stop:
            code = stop.code
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured.err if status else captured.out

    yield run
    torch.set_num_threads(1)


@pytest.fixture
def python(tmp_path):
    """Run a new interpreter from an empty folder, and return what it printed."""

    def run(*arguments, prefix=(), **environment):
        done = subprocess.run(
            [*prefix, sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def loopback_only():
    """A command prefix with a network of its own, since torch's store binds every interface."""
    raise_loopback = (
        "import fcntl, os, socket, struct, sys;"
        "fcntl.ioctl(socket.socket(), 0x8914, struct.pack('16sH14x', b'lo', 0x41));"
        "os.environ['GLOO_SOCKET_IFNAME'] = 'lo';"
        "os.execvp(sys.argv[1], sys.argv[1:])"
    )
    prefix = ("unshare", "--map-root-user", "--net", sys.executable, "-c", raise_loopback)
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("needs a network namespace, to keep the ranks on loopback")
    return prefix
