"""A user's parts under Lightning: their gradients, statistics, averages, precision and rivals."""

import copy
import warnings

import pytest
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import EMAWeightAveraging, StochasticWeightAveraging
from torch import nn

from vfdtorch import Link, load_weights, use_backend
from vfdtorch.channel import Channel, MobileChannel
from vfdtorch.coding import SerialCode
from vfdtorch.core.checks import InputError
from vfdtorch.destination import LearnedMap, Lmmse, ModifiedMap
from vfdtorch.learning import Batch, ChannelBits, DefaultLoss, LinkTrainer, Training, Validation
from vfdtorch.learning.objectives import DestinationOnlyLoss
from vfdtorch.learning.resuming import RECORD
from vfdtorch.learning.rivals import rivals_of
from vfdtorch.network import HalfDuplex
from vfdtorch.receiver import Detector, Estimator, LearnedDetector
from vfdtorch.relay import (
    Always,
    Amplify,
    JointRelay,
    LearnedThreshold,
    NeuralSelector,
    Perfect,
    Relay,
)

SMALL = {"code": SerialCode(16, iterations=2), "frames": 2}
QUIET = {"accelerator": "cpu", "logger": False, "num_sanity_val_steps": 0}
QUIET |= {f"enable_{x}": False for x in ("checkpointing", "progress_bar", "model_summary")}
TINY = (
    *("train", "scheme=learned_threshold", "code=uncoded", "code.info_bits=16", "frames=2"),
    *("threads=1", "backend=torch", "train.batch_runs=2", "train.steps_per_epoch=1"),
    *("validation.runs=2", "trainer.enable_progress_bar=false", "+trainer.logger=false"),
    "output_dir=m",
)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def fit(link, part, steps=3, epochs=1, callbacks=(), resume=None, **options):
    plans = Training(batch_runs=4, steps_per_epoch=steps, snr_db=(3, 9)), Validation([3], 2)
    module = LinkTrainer(link, part, *plans, backend="torch", threads=1, **options)
    trainer = Trainer(max_epochs=epochs, callbacks=[*callbacks], **QUIET)
    trainer.fit(module, ckpt_path=resume)
    return trainer


class Scale(nn.Module):
    """A factor near 1 for each sample, from a network with BatchNorm and a table of indices."""

    def __init__(self):
        super().__init__()
        self.network = nn.Sequential(nn.Linear(2, 4), nn.BatchNorm1d(4), nn.Linear(4, 1))
        self.register_buffer("order", torch.arange(200))

    def forward(self, y):
        features = torch.view_as_real(y).reshape(-1, 2)
        return (self.network(features).tanh() / 4).exp().view(y.shape)

    @property
    def calls(self):
        return int(self.network[1].num_batches_tracked)


class ScaledEstimator(Estimator):
    def __init__(self):
        super().__init__()
        self.scale = Scale()

    def forward(self, heard, model):
        gain = heard.source.gain * self.scale(heard.samples)
        return heard._replace(source=heard.source._replace(gain=gain))


class ScaledDetector(Detector):
    def __init__(self):
        super().__init__()
        self.scale = Scale()

    def assume(self, given):
        return given._replace(noise_var=given.noise_var * self.scale(given.y))


class ScaledRelay(Relay):
    def __init__(self):
        super().__init__()
        self.scale = Scale()

    def waveform(self, seen):
        return torch.polar(torch.ones(()), self.scale(seen.received) - 1) * seen.symbols


def test_an_estimators_batchnorm_sees_only_the_trained_call():
    link = Link(NeuralSelector(hidden=4), estimator=ScaledEstimator(), **SMALL)
    fit(link, ["selector", "estimator"])
    assert link.estimator.scale.calls == 3


def test_a_call_without_gradient_inside_a_destination_leaves_batchnorm_alone():
    link = Link(Perfect(), LearnedMap(iterations=2), detector=ScaledDetector(), **SMALL)
    fit(link, "detector", loss=ChannelBits())
    assert link.detector.scale.calls == 3


@pytest.mark.parametrize("parts", [{"relay": JointRelay(passes=2)}, {"protocol": HalfDuplex()}])
def test_a_detector_learns_from_what_the_relays_hear(parts):
    link = Link(Always(), detector=LearnedDetector(4), **parts, **SMALL)
    draws = link.draw(6.0, 8)
    # The change is too small to alter what a relay sends.
    louder = draws._replace(relay_noise=draws.relay_noise * 1.0001)

    def gradients(loss):
        losses = (loss(Batch(link, x, ("detector",))) for x in (draws, louder))
        return [torch.autograd.grad(x, link.detector.log_variances)[0] for x in losses]

    with use_backend("torch"):
        assert torch.equal(*gradients(DestinationOnlyLoss()))
        assert not torch.equal(*gradients(DefaultLoss()))


def test_wrong_evidence_for_silence_is_corrected():
    class Biased(Detector):
        def __init__(self, bias):
            super().__init__()
            self.bias = nn.Parameter(torch.tensor(bias))

        def forward(self, given, *limits):
            found = super().forward(given, *limits)
            return found._replace(silence=found.silence + self.bias)

    for bias in (-4.0, 4.0):
        link = Link(detector=Biased(bias), **SMALL)
        DefaultLoss()(Batch(link, link.draw(3.0, 32), ("detector",))).backward()
        assert link.detector.bias.grad * bias > 0


def test_a_detectors_training_goes_on_under_the_loss_that_it_began_with(tmp_path):
    link, path = Link(detector=LearnedDetector(4), **SMALL), tmp_path / "a.ckpt"
    fit(link, "detector", 1).save_checkpoint(path)
    assert type(fit(link, "detector", 1, 2, resume=path).model.loss) is DefaultLoss
    released = torch.load(path)
    del released[RECORD]["destination_only"]
    torch.save(released, path)
    assert type(fit(link, "detector", 1, 2, resume=path).model.loss) is DestinationOnlyLoss


def test_only_a_parameter_without_gradient_is_named():
    link = Link(destination=LearnedMap(iterations=2), **SMALL)
    with pytest.warns(UserWarning, match="no gradient for log_scales in the first 3 steps"):
        fit(link, "destination", loss=ChannelBits())
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(no gradient|learns nothing)")
        fit(Link(destination=LearnedMap(iterations=2), **SMALL), "destination", 1)


def test_a_training_that_can_learn_nothing_says_so():
    class Rounded(ModifiedMap):
        def __init__(self):
            super().__init__()
            self.weight = nn.Parameter(torch.ones(()))

        def forward(self, reception):
            return super().forward(reception).info * self.weight.round()

    class Tuned(Perfect):
        def __init__(self):
            super().__init__()
            self.weight = nn.Parameter(torch.ones(()))

    with pytest.warns(UserWarning, match="Rounded, learns nothing"):
        fit(Link(destination=Rounded(), **SMALL), "destination", 1)
    with pytest.warns(UserWarning, match="learning rate was 0"):
        fit(
            Link(LearnedThreshold(), **SMALL),
            "selector",
            1,
            optimizer=lambda x: torch.optim.SGD(x, 0),
        )
    with pytest.raises(InputError, match="Tuned gives no scores"):
        fit(Link(Tuned(), **SMALL), "selector", 1)


@pytest.mark.parametrize(
    "averaging", [lambda: EMAWeightAveraging(decay=0.7), lambda: StochasticWeightAveraging(0.1, 1)]
)
def test_averaging_changes_no_frozen_part_and_no_table(averaging):
    link = Link(detector=ScaledDetector(), estimator=ScaledEstimator(), **SMALL)
    link.estimator.scale.network[1].running_mean += 0.3
    before = copy.deepcopy(dict(link.named_buffers()) | dict(link.named_parameters()))
    fit(link, "detector", 2, 2, [averaging()])
    after = dict(link.named_buffers()) | dict(link.named_parameters())
    changed = {name for name, x in before.items() if not torch.equal(x, after[name])}
    assert changed and all(name.startswith("detector.scale.network") for name in changed)


def test_a_checkpoint_of_two_parts_holds_the_scored_average_and_resumes(tmp_path):
    class Keep(Callback):
        def on_validation_batch_end(self, trainer, module, *_):
            self.scored = copy.deepcopy(module.link.destination.state_dict())

        def on_train_epoch_end(self, trainer, _):
            trainer.save_checkpoint(tmp_path / f"{trainer.current_epoch}.ckpt")

    def train(resume=None):
        link, keep = Link(LearnedThreshold(), LearnedMap(iterations=2), **SMALL), Keep()
        callbacks = [EMAWeightAveraging(decay=0.5), keep]
        fit(link, ["selector", "destination"], 2, 2, callbacks, resume)
        return keep.scored

    scored = train()
    loaded = load_weights(LearnedMap(iterations=2), tmp_path / "1.ckpt").state_dict()
    torch.testing.assert_close(loaded, scored, rtol=0, atol=0)
    torch.testing.assert_close(train(tmp_path / "0.ckpt"), scored)


def test_the_command_keeps_a_stochastic_average_on_a_link_with_antennas(cli):
    averaging = (
        "lightning.pytorch.callbacks.StochasticWeightAveraging,swa_lrs:0.1,swa_epoch_start:1"
    )
    keys = (*TINY, "channel.destination_antennas=2", "ckpt_path=last")
    cli(*keys, "trainer.max_epochs=2", f"+trainer.callbacks={{_target_:{averaging}}}")
    cli(*keys, "trainer.max_epochs=1", "output_dir=one")
    found, first = (
        load_weights(LearnedThreshold(), x) for x in ("m/averaged.ckpt", "one/last.ckpt")
    )
    middle = (first.log_epsilon + LearnedThreshold().log_epsilon) / 2
    assert found.log_epsilon.item() == pytest.approx(middle.item())
    refusal = cli(*keys, "channel=awgn", "validation.importance_sampling=true", status=2)
    assert "validation.importance_sampling" in refusal


@pytest.mark.parametrize("half", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize(
    ("parts", "objective"),
    [(("selector", "estimator"), "classification"), (("relay", "detector"), "end_to_end")],
)
def test_mixed_precision_gives_the_gradient_of_single_precision(half, parts, objective):
    own = {"relay": ScaledRelay(), "detector": ScaledDetector(), "estimator": ScaledEstimator()}
    selector = NeuralSelector(hidden=4) if "selector" in parts else Always()
    link = Link(selector, **{x: own[x] for x in parts if x in own}, **SMALL).eval()
    draws, plan = link.draw(6.0, 32), Training(objective=objective)
    computed_in = set()
    last = link.part(parts[1]).scale.network[-1]
    last.register_forward_hook(lambda *call: computed_in.add(call[-1].dtype))

    def gradients(mixed, scale):
        link.zero_grad()
        with torch.autocast("cpu", half, enabled=mixed):
            loss = DefaultLoss()(Batch(link, draws, parts, plan))
        (loss * scale).backward()
        return [
            torch.cat([x.grad.flatten() / scale for x in link.part(name).parameters()])
            for name in parts
        ]

    for found, wanted in zip(gradients(True, 4096), gradients(False, 1), strict=True):
        assert (found - wanted).norm() < 0.05 * wanted.norm()
    assert computed_in == {half, torch.float32}


def test_rivals_suit_the_rest_of_the_link():
    def kinds(link, *parts):
        return [type(x) for x in rivals_of(link, parts)["analytic"].values()]

    linear = Link(Always(), Lmmse(), Amplify(), **SMALL)
    assert kinds(linear, "selector", "relay", "destination") == [Always, Amplify, Lmmse]
    assert kinds(Link(relay=JointRelay(), **SMALL), "relay", "destination") == [
        JointRelay,
        ModifiedMap,
    ]
    assert list(rivals_of(linear, ["detector"])) == ["analytic"]


def test_validation_samples_by_importance_where_every_channel_allows_it():
    open_choice = Validation(importance_sampling=None)
    assert open_choice.on([Channel()]).importance_sampling is True
    assert open_choice.on([Channel(), MobileChannel()]).importance_sampling is False
