"""What can be known of a GPU's pass without one: its calls, and its compiled kernels."""

import pytest
import torch
from launches import LINKS, Calls, on_meta, recorded_launches

from vfdtorch.channel.streams import Streams
from vfdtorch.core.backend import self_check

pytestmark = pytest.mark.triton


def test_the_default_link_makes_few_calls_and_reads_nothing_back(monkeypatch):
    link, draws = on_meta("default", frames=20)
    with recorded_launches(monkeypatch) as launches, torch.no_grad():
        link(draws)
        launches.clear()
        with Calls() as calls:
            link(draws)
    print(f"{calls.counts.total()} operator calls and {len(launches)} launches")
    assert calls.counts.total() + len(launches) <= 3000
    assert sum(x.function.__name__ == "serial_forward" for x in launches) == 21
    assert calls.uploads == 0


@pytest.mark.parametrize("name", LINKS)
def test_no_link_reads_back_or_copies_to_the_device(monkeypatch, name):
    link, draws = on_meta(name)
    with recorded_launches(monkeypatch) as launches, torch.no_grad():
        link(draws)
        with Calls() as calls:
            link(draws)
    assert launches and calls.uploads == 0


@pytest.mark.parametrize("target", ["sm_80", "sm_90", "gfx942"])
def test_every_kernel_compiles_and_spills_nothing(monkeypatch, target):
    """`scripts/test-triton -rP` shows each kernel's registers."""
    from usage import usage

    from vfdtorch.kernels.vector import triton_launch

    monkeypatch.setattr(triton_launch, "_built", {})
    link, draws = on_meta("default", frames=2)
    with recorded_launches(monkeypatch):
        link(draws)
        Streams(0, 0.0, 0, device=torch.device("meta")).noise("relay", (2, 8))
        for name in self_check.samples:
            self_check._results(name, torch.device("cpu"), "triton")
    names = set()
    for (recipe, _), kernel in triton_launch._built.items():
        names.add(name := kernel.function.__name__)
        used = usage(recipe, target)
        print(name, getattr(dict(recipe.constants).get("formula"), "__name__", ""), used)
        assert used.registers > 0 and used.spilled_bytes == 0
    blocks = ("bcjr", "serial", "ldpc", "positionwise")
    assert names >= {f"{x}_{way}" for x in blocks for way in ("forward", "backward")}
