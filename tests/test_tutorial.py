import pytest
import torch
from pages import blocks_of, run_page

from vfdtorch import Link, Sweep, simulate
from vfdtorch.coding import Uncoded

SHORTER = {
    "train": ["frames=2", "code.iterations=2", "train.steps_per_epoch=3", "validation.runs=8"],
    "evaluate": ["frames=2", "code.iterations=2"],
}


@pytest.mark.slow
def test_the_tutorial_runs(cli, tmp_path):
    assert sum(body.count("\n") for _, body in blocks_of("tutorial.md")[:3]) < 40
    run_page("tutorial.md", cli, SHORTER)
    assert "confident" in (tmp_path / "out/results.csv").read_text()
    assert (tmp_path / "ber.png").stat().st_size > 10_000


class Faulty(torch.nn.Module):
    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def forward(self, given):
        return self.answer(given.received.real)


@pytest.mark.parametrize("part", ["selector", "destination"])
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda x: x[..., :3], "Faulty returned shape"),
        (
            lambda x: torch.nan * (x if x.ndim == 2 else x[:, 1:].repeat(1, 1, 2)),
            "Faulty returned NaN",
        ),
    ],
)
def test_a_faulty_module_is_named(part, answer, cause):
    link = Link(code=Uncoded(16), frames=2, **{part: Faulty(answer)})
    with pytest.raises(ValueError, match=cause):
        simulate(link, Sweep([3, 6], 300), threads=2)
