"""Any parts train together, with the user's own loss, optimiser and scheduler."""

from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from vfdtorch import Link, load_results, load_weights, qam, rows_of
from vfdtorch.channel import Channel, Unfaded
from vfdtorch.cli import train
from vfdtorch.coding import Ldpc, SerialCode
from vfdtorch.destination import LearnedMap, ModifiedMap
from vfdtorch.learning import Batch, ChannelBits, DefaultLoss, SoftErrors
from vfdtorch.learning.idle import IdleSetting
from vfdtorch.modem import LearnedConstellation
from vfdtorch.relay import Always, Direct, NeuralSelector

SMALL = ("code.info_bits=32", "code.iterations=2", "frames=2", "threads=1", "channel.inter_relay=1")
TINY = (
    *("train", *SMALL, "train.steps_per_epoch=2", "train.batch_runs=4", "validation.runs=8"),
    *("validation.snr_db=[3]", "trainer.enable_progress_bar=false", "trainer.max_epochs=2"),
    "output_dir=m",
)
MAP = (*TINY, "destination=learned_map", "+trainer.logger=false")
CODE = SerialCode(32, iterations=2)


def saved(path="m/last.ckpt"):
    return torch.load(path, weights_only=True)


class Turned(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.angle = torch.nn.Parameter(torch.tensor(0.6))

    def waveform(self, seen):
        return seen.symbols * torch.exp(1j * self.angle)


def mean_square(batch, weight=1.0):
    return weight * batch.info_llr.square().mean()


@pytest.mark.slow
def test_four_parts_train_resume_and_evaluate_from_one_checkpoint(cli):
    parts = ("scheme=neural", "destination=learned_map", "modulation=learned", "modulation.order=4")
    parts += (f"relay._target_={__name__}.Turned", "~relay.interference")
    command = (*TINY, *parts, "+trainer.logger=false")
    everything = "part=[selector,relay,destination,constellation]"
    cli(*command, everything, "output_dir=whole")
    cli(*command, everything, "trainer.max_epochs=1")
    assert "as that part's checkpoint" in cli(*command, "part=relay", "ckpt_path=last", status=2)
    cli(*command, "part=[modulation,destination,relay,selector]", "ckpt_path=last")
    torch.testing.assert_close(saved()["state_dict"], saved("whole/last.ckpt")["state_dict"])

    points = load_weights(LearnedConstellation(4), "m/last.ckpt").points
    assert points.abs().square().mean().item() == pytest.approx(1)
    assert (points - qam(4).points).abs().max() > 1e-3
    assert load_weights(Turned(), "m/last.ckpt").angle != 0.6
    keys = ("scheme.selector", "+relay", "destination", "modulation")
    weights = [f"{key}.checkpoint=m/best.ckpt" for key in keys]
    sweep = ("sweep.snr_db=[3]", "sweep.max_runs=256", "baselines=[]", "output_dir=out")
    cli("evaluate", *SMALL, *parts, *weights, *sweep)
    assert 0.01 < rows_of(load_results("out"))[0]["ber"] < 0.3


def test_a_relay_gets_its_gradient_through_the_channel_and_the_destination():
    link = Link(Always(), relay=Turned(), code=CODE, frames=3)
    optimizer = torch.optim.Adam(link.parameters(), 0.05)
    for step in range(25):
        optimizer.zero_grad()
        DefaultLoss()(Batch(link, link.draw(12.0, 64, step), ("relay",))).backward()
        optimizer.step()
    assert abs(link.part("relay").angle) < 0.2


def test_each_part_learns_from_its_own_loss_only():
    link = Link(NeuralSelector(), code=CODE, frames=2, modulation=LearnedConstellation(4))
    draws, points = link.draw(6.0, 8), link.modulation.coordinates
    together, alone = (
        torch.autograd.grad(DefaultLoss()(Batch(link, draws, parts)), points)
        for parts in (("selector", "modulation"), ("modulation",))
    )
    torch.testing.assert_close(together, alone)


def test_the_channel_bits_loss_is_of_the_decoders_input():
    link = Link(destination=LearnedMap(iterations=2), code=CODE, frames=2)
    batch = Batch(link, link.draw(6.0, 8), ("destination",))
    copies = batch.reception.detect(ModifiedMap().silence_prior, limit=15)
    ones = batch.channel_bits.float()
    wanted = torch.binary_cross_entropy_with_logits(-copies.source - copies.relay, ones).mean()
    torch.testing.assert_close(ChannelBits()(batch), wanted)
    assert "info_llr" not in vars(batch) and 0 < SoftErrors()(batch) < 0.5


@pytest.mark.slow
def test_a_users_recipe_takes_effect_and_resumes(cli):
    own = (f"loss._target_={__name__}.mean_square", "+loss.weight=0", "optimizer=sgd")
    own += ("scheduler=cosine", "scheduler.interval=step", "scheduler.T_max=8", "optimizer.lr=0.5")
    with pytest.warns(IdleSetting, match="train.learning_rate"):
        cli(*MAP, *own, "train.learning_rate=0.1", "trainer.max_epochs=1")
    cli(*MAP, *own, "ckpt_path=last")
    (group,) = saved()["optimizer_states"][0]["param_groups"]
    assert (group["lr"], group["momentum"]) == pytest.approx((0.25, 0.9))
    assert saved()["state_dict"]["link.destination.log_scales"].eq(0).all()
    with pytest.warns(UserWarning, match="optimiser differs"):
        cli(*MAP, "ckpt_path=last", "trainer.max_epochs=3", "scheduler=none", "loss=channel_bits")
    assert saved()["optimizer_states"][0]["state"][1]["step"] == 2


@pytest.mark.parametrize("options", [("scheduler=plateau", "optimizer=adamw", "loss=soft_errors")])
def test_train_returns_its_best_figure_and_charts_start_before_the_first_step(
    cli, monkeypatch, options
):
    returned, run = [], train.run
    monkeypatch.setattr(train, "run", lambda request: returned.append(run(request)))
    cli(*MAP[:-1], *options, "trainer.log_every_n_steps=1", "train.learning_rate=0.03")
    events = EventAccumulator("m/tensorboard/learned").Reload()
    first, *later = events.Scalars("val/ber")
    assert [x.step for x in (first, *later)] == [0, 1, 3]
    assert returned == [pytest.approx(min(x.value for x in later))]
    assert events.Scalars("val/ber_over_analytic")[0].value == pytest.approx(1, abs=0.02)
    assert events.Scalars("train/learning_rate")[0].value == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("part=[selector,destination]", "SquareDeviation, has nothing to train"),
        ("part=[decoder]", "must be one of selector"),
        ("part=[]", "must name some of"),
        ("optimizer.lr=-1", "optimizer: Adam refused it"),
        ("+optimizer.beta=1", "Did you mean 'betas'"),
        ("scheduler.interval=day", "scheduler.interval"),
        ("loss._target_=math.nothing", "no such class"),
    ],
)
def test_a_wrong_recipe_is_refused_before_any_work(cli, argument, cause):
    assert cause in cli(*MAP, argument, status=2)
    assert not Path("m").exists()


def test_training_moves_the_normalisation_of_min_sum_and_lowers_the_loss(cli):
    columns = torch.rand(3, 96).argsort().view(48, 6)
    np.save("h.npy", torch.zeros(48, 96).scatter(1, columns, 1).numpy())
    options = {"algorithm": "min_sum", "normalisation": 0.3, "learn_normalisation": True}
    link = ("code=ldpc", "code.file=h.npy", *(f"code.{k}={x}" for k, x in options.items()))
    link += ("scheme=direct", "channel=awgn", "frames=2", "threads=1")
    cli(
        *("train", *link, "train.snr_db=[2,3]", "train.steps_per_epoch=20", "trainer.max_epochs=1"),
        *("validation.runs=8", "validation.snr_db=[3]", "+trainer.logger=false", "output_dir=m"),
    )
    before, after = (Ldpc.from_file("h.npy", **options) for _ in range(2))
    assert 0.55 < load_weights(after, "m/last.ckpt").learned_normalisation < 0.9
    links = [
        Link(code=x, selector=Direct(), channel=Channel(fading=Unfaded()), frames=2)
        for x in (before, after)
    ]
    losses = [DefaultLoss()(Batch(x, x.draw(3.0, runs=200), ("code",))) for x in links]
    assert losses[1] < 0.8 * losses[0]
    other = Ldpc.from_file("h.npy", **options | {"normalisation": 1, "stop_on_syndrome": True})
    assert load_weights(other, "m/last.ckpt").learned_normalisation == after.learned_normalisation
    with pytest.raises(ValueError, match="learn_normalisation=true"):
        load_weights(Ldpc.from_file("h.npy", algorithm="min_sum"), "m/last.ckpt")
    after.learned_normalisation.data.fill_(1.5)  # Beyond its range, it acts as the bound does.
    llr, plain = torch.randn(3, 96), Ldpc.from_file("h.npy", algorithm="min_sum", normalisation=1)
    torch.testing.assert_close(after.decode(llr).info, plain.decode(llr).info)
