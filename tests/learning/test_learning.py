import dataclasses
import pickle

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from vfdtorch import Link, Sweep, compare, load_results, load_weights, rows_of, simulate
from vfdtorch.channel import Channel
from vfdtorch.coding import SerialCode
from vfdtorch.core.checkpoints import SECTION, model_section, read_section, shipped_weights
from vfdtorch.destination import LearnedMap, ModifiedMap
from vfdtorch.learning import LinkTrainer, Training
from vfdtorch.learning.gating import gated_reception
from vfdtorch.learning.knock_on import measured_loss
from vfdtorch.learning.objectives import Trace, batch_loss
from vfdtorch.relay import LearnedThreshold, NeuralSelector, SquareDeviation

CODE = SerialCode(64, iterations=3)
TINY = (
    *("code.info_bits=32", "code.iterations=2", "frames=2", "threads=1"),
    *("train.steps_per_epoch=5", "train.batch_runs=4", "validation.runs=16"),
    *("trainer.max_epochs=2", "trainer.enable_progress_bar=false"),
)
CASES = {
    "mlp": lambda: ("selector", NeuralSelector(), Training()),
    "conv": lambda: ("selector", NeuralSelector("local", "conv", 8), Training()),
    "epsilon": lambda: ("selector", LearnedThreshold(2.0, False), Training(loss="gate")),
    "end to end": lambda: ("selector", LearnedThreshold(2.0), Training("end_to_end")),
    "destination": lambda: ("destination", LearnedMap(iterations=3), Training()),
}


@pytest.mark.parametrize("case", CASES)
def test_training_lowers_the_loss_on_other_draws(case):
    part, module, plan = CASES[case]()
    link = Link(SquareDeviation(2.0), code=CODE, frames=4).with_parts(**{part: module})
    held_out = link.draw(9.0, 256, seed=99)
    optimizer = torch.optim.Adam(module.parameters(), 0.04)
    with torch.no_grad():
        before = batch_loss(link, held_out, part, plan)
    for step in range(25):
        optimizer.zero_grad()
        batch_loss(link, link.draw(9.0, 16, seed=step), part, plan).backward()
        optimizer.step()
    with torch.no_grad():
        assert batch_loss(link, held_out, part, plan) < 0.85 * before


@pytest.mark.parametrize(("epsilon", "sign"), [(0.02, -1), (1.5, 1)])
def test_the_measured_gradient_points_to_a_middling_epsilon(epsilon, sign):
    link = Link(LearnedThreshold(epsilon, state_dependent=False), code=CODE)
    measured_loss(link, link.draw(9.0, 256), np.random.default_rng(0)).backward()
    assert link.selector.log_epsilon.grad.sign() == sign


@pytest.mark.parametrize(("epsilon", "sign"), [(0.02, -1), (1.0, 1)])
def test_the_end_to_end_gradient_points_to_a_middling_epsilon(epsilon, sign):
    link = Link(LearnedThreshold(epsilon, state_dependent=False), code=CODE)
    batch_loss(link, link.draw(12.0, 32), "selector", Training("end_to_end")).backward()
    assert link.selector.log_epsilon.grad.sign() == sign


def test_a_hard_gate_gives_the_real_reception():
    link = Link(code=CODE, frames=3)
    draws = link.draw(6.0, 4)
    symbols, gate = link.transmit(draws), torch.rand(4, 3, 64).round()
    gated = link.decide(gated_reception(link, draws, symbols, symbols, gate))
    torch.testing.assert_close(gated.info, link.receive(draws, symbols, symbols * gate).info)


def test_gradients_reach_the_selector_from_the_destinations_output():
    link = Link(NeuralSelector(), code=CODE, frames=3)
    batch_loss(link, link.draw(6.0, 8), "selector", Training("end_to_end")).backward()
    for parameter in link.selector.parameters():
        assert parameter.grad.isfinite().all() and parameter.grad.abs().max() > 0


def test_a_selector_cannot_reach_the_true_bits():
    """No storage that it can walk to is shared with the truth, the noise or the true gains."""
    reached = set()

    def walk(thing, seen):
        if id(thing) not in seen:
            seen[id(thing)] = thing
            if isinstance(thing, torch.Tensor):
                reached.add(thing.untyped_storage().data_ptr())
            elif isinstance(thing, dict | list | tuple):
                for item in thing.values() if isinstance(thing, dict) else thing:
                    walk(item, seen)
            elif isinstance(thing, torch.nn.Module) or dataclasses.is_dataclass(thing):
                walk(vars(thing), seen)

    class Curious(NeuralSelector):
        def forward(self, *given):
            scores = super().forward(*given)
            walk(given, {})
            return scores

    link = Link(Curious(), code=CODE, frames=3)
    draws = link.draw(6.0, 4)
    symbols = link.transmit(draws)
    link.run_relays(draws, symbols, Trace())
    secrets = (draws.bits, symbols, draws.relay_noise, draws.gains.true)
    assert len(reached) > 10
    assert not reached & {x.untyped_storage().data_ptr() for x in secrets}


def test_an_untrained_threshold_is_square_deviation():
    links = [Link(x, code=CODE) for x in (LearnedThreshold(0.4), SquareDeviation(0.4))]
    draws = links[0].draw(9.0, 8)
    learned, analytic = (x.run_relays(draws, x.transmit(draws)).sent for x in links)
    assert torch.equal(learned, analytic)


@pytest.mark.parametrize("gradients", [False, True])
def test_an_untrained_learned_map_is_the_modified_map(gradients):
    link = Link(destination=ModifiedMap(), code=CODE)
    draws = link.draw(6.0, 8)
    with torch.set_grad_enabled(gradients):
        learned = link.with_parts(destination=LearnedMap(iterations=3))(draws)
    torch.testing.assert_close(learned.info, link(draws).info, atol=0.01, rtol=0)
    assert (learned.silent != link(draws).silent).float().mean() < 1e-4


def test_training_draws_are_not_an_evaluations():
    module = LinkTrainer(Link(NeuralSelector(), code=CODE), training=Training(snr_db=(0, 0)))
    assert not torch.equal(module.draw(0).bits, module.link.draw(0.0, 32).bits)


@pytest.mark.parametrize("kind", [NeuralSelector, LearnedThreshold])
def test_shipped_weights_are_small_and_beat_square_deviation(kind):
    paper = Link(channel=Channel(inter_relay=0.01))
    link = paper.with_parts(selector=load_weights(kind()))
    (row,) = compare(simulate({"paper": paper, "shipped": link}, Sweep([6], 256, None))).ratios
    assert row["ratio_high"] < 0.97
    assert shipped_weights(link.selector).stat().st_size < 100_000


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_bad_checkpoints_are_named_and_never_run(tmp_path):
    path, section = tmp_path / "model.ckpt", model_section(NeuralSelector())

    def refused(cause, module=None):
        with pytest.raises(ValueError, match=cause):
            load_weights(module or NeuralSelector(), path)

    refused("does not exist")
    torch.save({SECTION: section}, path)
    refused("hidden=32", NeuralSelector(hidden=8))
    refused("NeuralSelector", LearnedThreshold())
    path.write_bytes(path.read_bytes()[:2000])
    refused("damaged")
    torch.save({SECTION: section | {"format": 99}}, path)
    refused("format 99")
    section["weights"]["network.0.bias"] += 1
    torch.save({SECTION: section}, path)
    refused("digest")
    torch.save({SECTION: Payload(tmp_path / "ran")}, path)
    refused("more than weights")
    path.write_bytes(pickle.dumps(Payload(tmp_path / "ran"), 2))
    refused("more than weights")
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_a_resumed_training_ends_as_an_unbroken_one(cli, tmp_path):
    train = ("train", "scheme=learned_threshold", *TINY)
    cli(*train, "output_dir=whole")
    cli(*train, "output_dir=parts", "trainer.max_epochs=1")
    assert "ckpt_path=" in cli(*train, "output_dir=parts", status=2)
    cli(*train, "output_dir=parts", "ckpt_path=parts/last.ckpt")
    whole, parts = (read_section(tmp_path / x / "last.ckpt") for x in ("whole", "parts"))
    assert whole["digest"] == parts["digest"]

    tags = EventAccumulator(str(tmp_path / "whole/tensorboard/learned")).Reload().Tags()
    assert {"train/loss", "val/ber", "val/forwarded", "epsilon/median"} <= set(tags["scalars"])
    assert (
        "scores/right_symbols" in tags["histograms"]
        and "val/ber_curves/inter_relay_0.01" in tags["images"]
    )
    assert "symbol_is_right" in tags["tensors"]


@pytest.mark.slow
def test_early_stopping_ends_a_training_that_does_not_improve(cli, tmp_path):
    stuck = ("train.learning_rate=1e-12", "early_stopping.patience=1", "trainer.max_epochs=9")
    cli("train", "scheme=neural", *TINY, *stuck, "output_dir=model")
    assert torch.load(tmp_path / "model/last.ckpt", weights_only=True)["epoch"] == 1


@pytest.mark.slow
def test_a_trained_destination_evaluates(cli):
    cli("train", "destination=learned_map", *TINY, "output_dir=model")
    evaluate = ("evaluate", "destination=learned_map", "destination.checkpoint=model/best.ckpt")
    assert "iterations=2" in cli(*evaluate, status=2)
    cli(*evaluate, *TINY[:4], "sweep.max_runs=64", "sweep.snr_db=[6]", "output_dir=out")
    trained = load_weights(LearnedMap(iterations=2), "model/best.ckpt")
    link = Link(destination=trained, code=SerialCode(32, iterations=2), frames=2)
    found, wanted = rows_of(load_results("out"))[0], rows_of(simulate(link, Sweep([6], 64)))[0]
    assert (found["task"], found["bit_errors"]) == (wanted["task"], wanted["bit_errors"])
    assert trained.log_scales.abs().max() > 0
