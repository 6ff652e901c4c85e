"""The tests that need a device beside the CPU. Torch cannot forget one, so they get a process."""

from pathlib import Path

import pytest

HERE = Path(__file__).parent
IDLE_DEVICE = """
import stand_in, torch, vfdtorch as vfd

class Slope(torch.nn.Module):
    def forward(self, seen):
        return torch.func.grad(lambda x: (x - x * x).sum())(seen.deviation)

stand_in.register()
link = vfd.Link(Slope(), code=vfd.coding.SerialCode(16), frames=2)
for threads in (1, 2):
    results = vfd.simulate(link, vfd.Sweep([3, 6], 32, None), threads=threads)
    print(*(row["bit_errors"] for row in vfd.rows_of(results)))
"""


@pytest.mark.slow
@pytest.mark.parametrize("share", ["test_a_training", "not test_a_training"])
def test_every_option_and_every_training(python, share):
    options = ("-q", "--tb=short", "-p", "no:cacheprovider", "-k", share)
    python("-m", "pytest", *options, HERE / "on_stand_in.py")


@pytest.mark.slow
def test_workers_run_a_part_that_uses_autograd_beside_an_idle_device(python):
    alone, with_workers = python("-c", IDLE_DEVICE, PYTHONPATH=str(HERE)).splitlines()
    assert alone == with_workers != "0 0"
