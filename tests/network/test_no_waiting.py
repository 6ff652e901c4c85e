import pytest
import torch
from launches import LINKS, Calls, on_meta

from vfdtorch import Link, use_backend
from vfdtorch.coding import SerialCode
from vfdtorch.core.checks import InputError

OTHERS = [pytest.param(name, marks=pytest.mark.slow) for name in LINKS if name != "default"]


@pytest.mark.parametrize("name", ["default", *OTHERS])
def test_the_torch_path_reads_nothing_back_and_copies_nothing_to_the_device(name):
    link, draws = on_meta(name)
    with use_backend("torch"), torch.no_grad():
        link(draws)
        with Calls() as calls:
            assert link(draws).info.is_meta
    assert calls.uploads == 0


def test_a_check_that_was_put_off_still_names_the_part():
    class Broken(torch.nn.Module):
        def forward(self, seen):
            return seen.deviation * torch.nan

    link = Link(selector=Broken(), code=SerialCode(16), frames=2)
    with use_backend("torch"), Calls() as calls, pytest.raises(InputError, match="Broken"):
        link(link.draw(12.0, 2))
    assert "aten._local_scalar_dense.default" not in calls.counts
