import pytest

from vfdtorch.cli import doctor
from vfdtorch.core.backend import resolved, self_check


@pytest.fixture(autouse=True)
def short(monkeypatch):
    monkeypatch.setitem(doctor._TIMED_RUNS, "cpu", 1)


@pytest.mark.slow
def test_it_checks_and_times_each_backend(cli):
    out = cli("doctor")
    assert out.count("agrees with the torch path") == len(self_check.samples) >= 8
    fused, plain = (line.partition("BER")[2] for line in out.splitlines() if "runs/s" in line)
    assert fused == plain


def test_a_faulty_kernel_fails_it(cli, monkeypatch):
    samples = {"a block": lambda make: [make(3) + (resolved() == "fused")]}
    monkeypatch.setattr(self_check, "samples", samples)
    monkeypatch.setattr(doctor, "_speed", lambda *_: "")
    cli("doctor", status=1)
    assert "no arguments" in cli("doctor", "x=1", status=2)
