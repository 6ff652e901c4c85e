"""Stopping, resuming and the Trainer's options."""

import os
import signal
import warnings
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Callback, Trainer
from submitit.core.job_environment import SignalHandler

from vfdtorch import Link
from vfdtorch.channel import Channel
from vfdtorch.channel.fading import Rician
from vfdtorch.cli.signals import StopRequest
from vfdtorch.cli.train_ranks import with_ranks
from vfdtorch.coding import SerialCode
from vfdtorch.core.checkpoints import SECTION, export_weights
from vfdtorch.destination import LearnedMap
from vfdtorch.learning import LinkTrainer, Training, Validation
from vfdtorch.learning.idle import IdleSetting
from vfdtorch.relay import LearnedThreshold

TINY = (
    *("code.info_bits=32", "code.iterations=2", "frames=2", "threads=1", "channel.inter_relay=1"),
    *("train.steps_per_epoch=3", "train.batch_runs=2", "validation.runs=8"),
    *("validation.snr_db=[3]", "trainer.enable_progress_bar=false", "output_dir=m"),
)
QUIET = ("train", "scheme=neural", *TINY, "+trainer.logger=false")
ONE, TWO = ((*QUIET, f"trainer.max_epochs={n}") for n in (1, 2))
CODE = SerialCode(32, iterations=2)


def saved(path="m/last.ckpt"):
    return torch.load(path, weights_only=True)


def best_state(checkpoint):
    return next(x for x in checkpoint["callbacks"].values() if x.get("monitor"))


class Kill(Callback):
    def __init__(self, step, number):
        self.step, self.number = step, number

    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step + 1 == self.step:
            os.kill(os.getpid(), self.number)


def kill(step, number):
    return f"+trainer.callbacks={{_target_:{__name__}.Kill,step:{step},number:{number:d}}}"


def test_a_training_cut_anywhere_resumes_to_the_unbroken_weights(cli):
    cli(*TWO, "output_dir=whole")
    cli(*TWO, "trainer.max_steps=1")
    assert saved("m/best.ckpt")["global_step"] == 1
    cli(*TWO, "ckpt_path=last", kill(2, signal.SIGINT), status=130)
    assert saved()["global_step"] == 2
    cli(*TWO, "ckpt_path=last", kill(3, signal.SIGTERM), status=143)
    assert saved()["global_step"] == 3
    cli(*TWO, "ckpt_path=last", "trainer.max_steps=5")
    assert saved()["global_step"] == 5
    cli(*TWO, "ckpt_path=last")
    assert saved()[SECTION]["digest"] == saved("whole/last.ckpt")[SECTION]["digest"]


def test_resuming_follows_the_present_settings(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    cli(*ONE)
    changes = ("train.learning_rate=1e-4", "train.decay_per_epoch=0.5", "early_stopping.patience=9")
    with pytest.warns(UserWarning, match="validation.runs changed"):
        cli(
            *TWO,
            "ckpt_path='~/m/last.ckpt'",
            *changes,
            "validation.runs=4",
            "train.steps_per_epoch=5",
        )
    last = saved()
    assert last["optimizer_states"][0]["param_groups"][0]["lr"] == pytest.approx(1e-4 * 0.5**2)
    assert [x["patience"] for x in last["callbacks"].values() if "patience" in x] == [9]
    assert last["global_step"] == saved("m/best.ckpt")["global_step"] == 8


def test_a_requeued_job_in_a_moved_folder_keeps_its_best(cli, monkeypatch):
    cli(*ONE, "output_dir=old")
    best = saved("old/best.ckpt")
    scores = best_state(best)["best_k_models"]
    scores |= dict.fromkeys(scores, torch.tensor(0.0))
    torch.save(best, "old/best.ckpt")
    os.rename("old", "m")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    cli(*TWO)
    assert (saved("m/best.ckpt")["global_step"], saved()["global_step"]) == (3, 6)


def test_bare_weights_start_a_new_training(cli):
    cli(*ONE, "output_dir=first")
    export_weights("first/last.ckpt", "bare.ckpt")
    cli(*ONE, "ckpt_path=bare.ckpt", "train.learning_rate=1e-12")
    assert saved()["global_step"] == 3
    torch.testing.assert_close(saved()[SECTION]["weights"], saved("bare.ckpt")[SECTION]["weights"])


@pytest.mark.parametrize("precision", ["64", "bf16-mixed"])
@pytest.mark.slow
def test_other_precisions_train(cli, precision):
    cli(*ONE, f"+trainer.precision={precision}")
    assert 0 < best_state(saved())["best_model_score"] < 0.5


@pytest.mark.parametrize(
    "key",
    ["+trainer.precision=bf16-true", "trainer.num_nodes=2", "+trainer.val_check_interval=9"],
)
def test_what_cannot_run_is_named(cli, key):
    assert key.lstrip("+") in cli(*ONE, key, status=2).replace("'", "")


def test_several_loggers_all_log(cli):
    csv, board = (
        f"{{_target_:lightning.pytorch.loggers.{x}Logger,save_dir:{x}}}"
        for x in ("CSV", "TensorBoard")
    )
    cli(*QUIET[:-1], "trainer.max_epochs=1", f"+trainer.logger=[{csv},{board}]")
    assert "val/ber" in next(Path("CSV").rglob("metrics.csv")).read_text()
    assert list(Path("TensorBoard").rglob("analytic"))


def test_idle_keys_are_named_and_a_recipes_are_not(cli):
    keys = ("train.loss=cross_entropy", "+trainer.limit_val_batches=0", "trainer.max_steps=99")
    with pytest.warns(IdleSetting) as caught:
        cli(*ONE, "scheme=learned_threshold", "train.objective=end_to_end", *keys)
    named = {str(x.message).split()[0] for x in caught if x.category is IdleSetting}
    assert named == {"train.loss", "validation.runs", "validation.snr_db", "trainer.max_steps"}


def test_each_run_has_the_pilots_and_fading_of_its_channel():
    link = Link(LearnedThreshold(), code=CODE, frames=2)
    channels = [Channel(), Channel(fading=Rician(1000), pilots=1)]
    gains = LinkTrainer(link, "selector", Training(snr_db=(0, 0)), None, channels).draw(0).gains
    estimated = gains.error_var[0, :, 0] > 0
    assert 0 < estimated.sum() < 32 and gains.error_var[0, estimated].eq(0.5).all()
    assert gains.true[0, estimated].abs().std() < 0.05 < gains.true[0, ~estimated].abs().std()


@pytest.mark.parametrize("fails", [False, True])
def test_a_fit_leaves_the_link_as_found(fails):
    class Fail(Callback):
        def on_train_end(self, *_):
            raise KeyError

    def state():
        tensors = [(x.dtype, x.requires_grad) for x in (*link.parameters(), *link.buffers())]
        return tensors, [x.training for x in link.modules()], torch.get_num_threads()

    link = Link(LearnedThreshold().eval(), LearnedMap(iterations=2), code=CODE, frames=2)
    before, epsilon = state(), link.selector.log_epsilon.item()
    plan = Training(batch_runs=2, steps_per_epoch=1)
    module = LinkTrainer(link, "selector", plan, Validation([3], 4), threads=2)
    trainer = Trainer(
        accelerator="cpu", precision=64, max_epochs=1, barebones=True, callbacks=[Fail()] * fails
    )
    with pytest.raises(KeyError) if fails else warnings.catch_warnings():
        trainer.fit(module)
    assert state() == before and link.selector.log_epsilon.item() != epsilon


def test_sigterm_stays_with_submitit():
    bypass = SignalHandler(None, None, None).bypass
    before = signal.signal(signal.SIGTERM, bypass)
    try:
        with StopRequest():
            assert signal.getsignal(signal.SIGTERM) == bypass
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize(
    ("job", "devices", "outside"),
    [
        ({"SLURM_NTASKS": "1", "SLURM_STEP_ID": "0"}, 2, False),
        ({"SLURM_NTASKS": "2", "ENVIRONMENT": "BATCH"}, 2, False),
        ({"SLURM_NTASKS": "2", "SLURM_STEP_ID": "0"}, 1, True),
    ],
)
def test_slurm_starts_the_ranks_only_under_srun(monkeypatch, job, devices, outside):
    for name, value in (job | {"SLURM_PROCID": "0"}).items():
        monkeypatch.setenv(name, value)
    options = with_ranks({"devices": devices}, None)
    assert (options["devices"], options["plugins"][0].creates_processes_externally) == (2, outside)


def test_a_job_that_submitit_starts_again_resumes_and_another_is_refused(cli, monkeypatch):
    monkeypatch.setenv("SUBMITIT_LOCAL_JOB_ID", "7")
    cli(*ONE)
    cli(*TWO)
    assert saved()["global_step"] == 6
    monkeypatch.setenv("SUBMITIT_LOCAL_JOB_ID", "8")
    assert "already holds a training" in cli(*TWO, status=2)


def test_a_link_subclass_is_trained_and_validated():
    class Deaf(Link):
        def receive(self, draws, symbols, signal, *rest, **named):
            return super().receive(draws, symbols, signal * 0.1, *rest, **named)

    def scores(kind):
        link = kind(LearnedThreshold(), LearnedMap(iterations=2), code=CODE, frames=2)
        plan = Training(batch_runs=2, steps_per_epoch=1)
        trainer = Trainer(accelerator="cpu", logger=False, enable_checkpointing=False)
        module = LinkTrainer(link, "destination", plan, Validation([12], 8))
        return trainer.validate(module, verbose=False)[0]

    plain, deaf = scores(Link), scores(Deaf)
    assert deaf["val/ber"] > plain["val/ber"] and deaf["val/loss"] != plain["val/loss"]


def test_a_method_that_training_cannot_call_is_named():
    class Own(Link):
        def forward(self, *arguments):
            return super().forward(*arguments)

    with pytest.warns(UserWarning, match="Own.forward"):
        LinkTrainer(Own(LearnedThreshold(), code=CODE, frames=2), "selector")


def test_uneven_tasks_on_the_nodes_are_refused(cli, monkeypatch):
    step = {"NTASKS": "3", "STEP_ID": "0", "PROCID": "0", "STEP_NUM_NODES": "2"}
    for name, value in step.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert "--ntasks-per-node" in cli(*ONE, status=2)
