"""An argument takes effect as people give it, or a warning names it."""

import warnings

import numpy as np
import pytest
import torch

from vfdtorch import (
    Link,
    Sweep,
    load_results,
    load_weights,
    rows_of,
    save_weights,
    simulate,
    use_backend,
)
from vfdtorch.channel import Channel
from vfdtorch.coding import SerialCode
from vfdtorch.coding.serial import Interleaver
from vfdtorch.destination import LearnedMap, ModifiedMap
from vfdtorch.modem import Constellation
from vfdtorch.relay import Genie, JointRelay, LearnedThreshold, NeuralSelector, SquareDeviation

SMALL, SWEEP = Link(code=SerialCode(32), frames=2), Sweep([6], 32, None)


def test_tensors_and_round_floats_name_the_same_task(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    typed = Link(
        SquareDeviation(torch.tensor(0.1)),
        channel=Channel(np.array(0.5), pilots=2.0),
        code=SerialCode(3.2e1, np.array([3, 2]), iterations=torch.tensor(10)),
        frames=np.float64(2),
    )
    plain = SMALL.with_parts(selector=SquareDeviation(0.1), channel=Channel(0.5, pilots=2))
    sweep = Sweep(torch.tensor(70.1), 3.2e1, torch.tensor(99))
    simulate(typed, sweep, seed=torch.tensor(3), output_dir="~/out")
    assert (tmp_path / "out").is_dir()
    assert rows_of(load_results("~/out")) == rows_of(simulate(plain, Sweep([70.1], 32, 99), seed=3))
    assert typed.draw(torch.tensor(6), 4.0, np.int64(1)).bits.equal(plain.draw(6, 4, 1).bits)


@pytest.mark.parametrize(
    "make",
    [lambda: Sweep(max_runs=1.5), lambda: JointRelay(soft="false"), lambda: Link(frames=True)],
)
def test_what_is_not_that_kind_of_value_is_refused(make):
    with pytest.raises(ValueError, match="must be"):
        make()


@pytest.mark.parametrize("module", [LearnedThreshold(), LearnedMap()])
def test_untrained_weights_are_named_until_they_change(module, tmp_path):
    part = "destination" if isinstance(module, LearnedMap) else "selector"
    with pytest.warns(UserWarning, match="untrained"):
        simulate(SMALL.with_parts(**{part: module}), SWEEP)
    with torch.no_grad():
        next(module.parameters()).add_(0.1)
    save_weights(module, tmp_path / "new/weights.ckpt")
    loaded = load_weights(type(module)(), tmp_path / "new/weights.ckpt")
    torch.testing.assert_close(loaded.state_dict(), module.state_dict())
    with warnings.catch_warnings(action="error"):
        simulate(SMALL.with_parts(**{part: loaded}), SWEEP)


def test_settings_without_an_effect_are_named():
    class Whole(Link):
        def forward(self, draws):
            return None

    with pytest.warns(UserWarning, match="kernel_size"):
        NeuralSelector(kernel_size=9)
    with pytest.warns(UserWarning, match="Whole.forward has no effect"):
        simulate(Whole(code=SerialCode(32), frames=2), SWEEP)


def test_with_parts_leaves_the_first_link_alone():
    other = SMALL.with_parts(selector=SquareDeviation(1.0), frames=3)
    assert (SMALL.selector.epsilon, SMALL.frames, other.selector.epsilon) == (0.25, 2, 1.0)


def test_both_backends_honour_a_subclass():
    class Mirrored(Constellation):
        @property
        def points(self):
            return super().points.flip(0) * 1j

    class Reversed(Interleaver):
        def forward(self, x, dim=-1):
            return x.flip(dim)

        undo = forward

    link = Link(code=SerialCode(32), modulation=Mirrored(), frames=2)
    link.code.interleaver = Reversed(64)
    draws = link.draw(6.0, 4)
    with use_backend("torch"):
        wanted = link(draws).info
    torch.testing.assert_close(link(draws).info, wanted, atol=0.02, rtol=1e-3)


def test_shares_do_not_depend_on_unrelated_settings():
    class Liar(Genie):
        def offer(self, seen, truth):
            return -truth.symbols

        def forward(self, seen, truth):
            return torch.ones(seen.received.shape, dtype=torch.bool)

    links = {str(x): SMALL.with_parts(destination=ModifiedMap(0.01, x)) for x in (3, 15)}
    low, high, liar = rows_of(simulate(links | {"liar": SMALL.with_parts(selector=Liar())}, SWEEP))
    assert low["silence_miss"] == high["silence_miss"] < 1
    assert liar["wrong_forwarded"] == 1
