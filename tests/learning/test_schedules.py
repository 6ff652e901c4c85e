"""Schedules of the learning rate: their length, their nesting, and their way through a resume."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from torch.optim.lr_scheduler import LRScheduler

TINY = (
    *("train", "scheme=learned_threshold", "code=uncoded", "code.info_bits=16", "frames=1"),
    *("threads=1", "backend=torch", "channel.inter_relay=1", "train.measured_weight=0"),
    *("train.batch_runs=2", "train.learning_rate=0.5", "validation.runs=2"),
    *("validation.snr_db=[0]", "validation.importance_sampling=false", "early_stopping=null"),
    *("trainer.enable_progress_bar=false", "+trainer.logger=false", "output_dir=m"),
    f"+trainer.callbacks={{_target_:{__name__}.Recorder}}",
)
TORCH = "torch.optim.lr_scheduler"
CYCLE = ("scheduler=none", f"scheduler._target_={TORCH}.OneCycleLR", "+scheduler.max_lr=0.5")
# No score is good enough, so that every validation but the first halves the rate.
PLATEAU = ("scheduler=plateau", "scheduler.patience=0", "scheduler.factor=0.5")
PLATEAU += ("+scheduler.threshold=2", "+scheduler.threshold_mode=abs")
SEEN: list[float] = []


class Recorder(Callback):
    def on_before_optimizer_step(self, trainer, module, optimizer):
        SEEN.append(2 * optimizer.param_groups[0]["lr"])


class FromTable(LRScheduler):
    def __init__(self, optimizer):
        self.table, self.shape = np.linspace(0.5, 0.125, 4), lambda x: x
        super().__init__(optimizer)

    def get_lr(self):
        return [self.shape(self.table[self.last_epoch])]


@pytest.fixture
def rates(cli):
    """The rate of each optimiser step in one command, over the initial one."""

    def run(epochs, batches, *keys):
        SEEN.clear()
        cli(*TINY, f"trainer.max_epochs={epochs}", f"train.steps_per_epoch={batches}", *keys)
        return pytest.approx(list(SEEN))

    return run


def half_cosine(count):
    return [(1 + math.cos(math.pi * i / count)) / 2 for i in range(count)]


def test_a_cosine_counts_the_optimisers_steps_under_accumulation(rates):
    keys = ("scheduler=cosine", "scheduler.interval=step", "+trainer.accumulate_grad_batches=2")
    assert rates(2, 3, *keys) == half_cosine(4)


def test_a_cosine_by_epoch_ends_with_max_steps(rates):
    assert rates(-1, 2, "scheduler=cosine", "trainer.max_steps=3") == [1, 1, 0.5]


def test_a_decay_by_step_amounts_to_that_of_an_epoch(rates):
    keys = ("scheduler.interval=step", "train.decay_per_epoch=0.25")
    assert rates(2, 4, *keys, "+trainer.accumulate_grad_batches=2") == [1, 0.5, 0.25, 0.125]


def test_a_cosine_after_a_warm_up_spans_the_rest(rates):
    first = f"{{_target_:{TORCH}.LinearLR,start_factor:0.5,total_iters:null}}"
    second = f"{{_target_:{TORCH}.CosineAnnealingLR,T_max:null}}"
    keys = (
        "scheduler=none",
        f"scheduler._target_={TORCH}.SequentialLR",
        "+scheduler.interval=step",
    )
    keys += (f"+scheduler.schedulers=[{first},{second}]", "+scheduler.milestones=[2]")
    assert rates(1, 5, *keys) == [0.5, 0.75, *half_cosine(3)]


def test_a_chained_schedule_resumes_under_a_new_decay(rates):
    inner = f"[{{_target_:{TORCH}.ConstantLR,factor:0.5}},"
    inner += f"{{_target_:{TORCH}.ExponentialLR,gamma:null}}]"
    keys = ("scheduler=none", f"scheduler._target_={TORCH}.ChainedScheduler")
    keys += (f"+scheduler.schedulers={inner}", "ckpt_path=last")
    assert rates(2, 1, *keys, "train.decay_per_epoch=0.5") == [0.5, 0.25]
    assert rates(3, 1, *keys, "train.decay_per_epoch=0.1") == [0.005]


def test_a_plateau_follows_each_validation_through_cuts_and_new_settings(rates):
    keys = (*PLATEAU, "+trainer.val_check_interval=2", "ckpt_path=last")
    assert rates(2, 4, *keys, "trainer.max_steps=5") == [1, 1, 1, 1, 0.5]
    assert rates(2, 4, *keys) == [0.5, 0.25, 0.25]
    assert rates(3, 4, *keys, "train.learning_rate=0.25") == [1 / 16, 1 / 16, 1 / 32, 1 / 32]


def test_a_schedule_with_arrays_and_functions_resumes_and_its_end_is_named(rates, cli):
    keys = ("scheduler=none", f"scheduler._target_={__name__}.FromTable", "ckpt_path=last")
    assert rates(1, 1, *keys) == [1]
    assert rates(3, 1, *keys) == [0.75, 0.5]
    more = ("trainer.max_epochs=5", "train.steps_per_epoch=1")
    assert "FromTable failed after step 4" in cli(*TINY, *keys, *more, status=2)


def test_an_optimiser_with_like_settings_starts_afresh(rates):
    rates(1, 1, "optimizer._target_=torch.optim.Adamax")
    with pytest.warns(UserWarning, match="optimiser differs"):
        rates(2, 1, "optimizer._target_=torch.optim.RAdam", "ckpt_path=last")
    assert torch.load("m/last.ckpt")["optimizer_states"][0]["state"][0]["step"] == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (("scheduler=cosine", "trainer.max_epochs=-1"), "scheduler.T_max"),
        ((*CYCLE, "+scheduler.total_steps=3"), "the training has 7 epochs"),
    ],
)
def test_a_schedule_that_cannot_last_is_refused_before_any_work(cli, keys, cause):
    assert cause in cli(*TINY, *keys, status=2)
    assert not Path("m").exists()


def test_only_a_schedule_that_misses_the_end_is_named(rates):
    with pytest.warns(UserWarning, match="T_max=1 and rises again"):
        rates(1, 3, "scheduler=cosine", "scheduler.T_max=1", "scheduler.interval=step")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*total_steps")
        keys = ("+scheduler.total_steps=null", "+scheduler.interval=step", "output_dir=other")
        rates(1, 5, *CYCLE, *keys)
    assert SEEN[-1] == pytest.approx(1 / 25 / 1e4)
