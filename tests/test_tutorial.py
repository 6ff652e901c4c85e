import re
import runpy
import shlex
from pathlib import Path

import pytest
import torch

from vfdtorch import Link, Sweep, simulate
from vfdtorch.coding import Uncoded

TEXT = (Path(__file__).parents[1] / "docs/tutorial.md").read_text()
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", TEXT, re.DOTALL)
SHORTER = {
    "train": ["frames=2", "code.iterations=2", "train.steps_per_epoch=3", "validation.runs=8"],
    "evaluate": ["frames=2", "code.iterations=2"],
}


def test_the_tutorial_runs(cli, tmp_path):
    assert sum(body.count("\n") for _, body in BLOCKS[:3]) < 40
    for language, body in BLOCKS:
        if language == "sh":
            for line in body.replace("\\\n", "").splitlines():
                _, command, *arguments = shlex.split(line)
                cli(command, *arguments, *SHORTER[command])
        else:
            path = tmp_path / body.splitlines()[0].removeprefix("# ")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(body)
            if language == "python":
                runpy.run_path(str(path))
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
