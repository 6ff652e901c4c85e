import csv

import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.utilities import rank_zero_only

from vfdtorch.cli.train_ranks import with_ranks

TINY = ("code.info_bits=32", "frames=2")
SWEEP = (*TINY, "baselines=[crc]", "sweep.snr_db=[6]", "sweep.max_runs=100")
SPY = """
import torch

class Spy(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.limit = torch.nn.Parameter(torch.tensor(1.0))

    def forward(self, seen):
        if torch.is_grad_enabled():
            with open(f"rank{torch.distributed.get_rank()}.txt", "a") as log:
                print(seen.received[0, 0].item(), self.limit.item(), file=log)
        return self.limit - seen.deviation
"""
ONE_TASK = {"SLURM_NTASKS": "1", "SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_NODEID": "0"}
ONE_TASK |= {"SLURM_JOB_ID": "1", "SLURM_STEP_ID": "0", "SLURM_NODELIST": "127.0.0.1"}
# Starts its arguments as `srun --ntasks=2` would.
SRUN = """
export SLURM_NTASKS=2
SLURM_PROCID=1 SLURM_LOCALID=1 "$@" &
"$@" || { kill $!; exit 1; }
wait $!
"""


@pytest.mark.slow
def test_a_multirun_under_submitit_gives_a_folder_a_job_and_report_merges_them(
    cli, python, tmp_path
):
    multirun = ("evaluate", "--multirun", "hydra/launcher=submitit_local", "seed=0,1")
    python("-m", "vfdtorch", *multirun, *SWEEP, "output_dir=jobs")
    cli("report", "inputs=[jobs]", "output_dir=merged")
    first, second, merged = (
        next(csv.DictReader((tmp_path / folder / "results.csv").read_text().splitlines()))
        for folder in ("jobs/0", "jobs/1", "merged")
    )
    assert (first["seeds"], second["seeds"], merged["runs"]) == ("s0", "s1", "200")
    assert int(merged["bit_errors"]) == int(first["bit_errors"]) + int(second["bit_errors"])


def test_a_multirun_checks_every_job_before_the_first(cli, tmp_path):
    error = cli("evaluate", "-m", "scheme.selector.epsilon=1,-1", "output_dir=jobs", status=2)
    assert "scheme.selector.epsilon=-1" in error and not (tmp_path / "jobs").exists()


@pytest.mark.parametrize("command", ["evaluate", "train"])
@pytest.mark.slow
def test_a_multirun_leaves_the_check_of_a_gpu_to_its_jobs(cli, monkeypatch, command):
    jobs = []
    monkeypatch.setattr(f"vfdtorch.cli.{command}.run", lambda job: jobs.append(job.config))
    multirun = (command, "-m", *TINY, "scheme=neural", "device=cuda:1", "output_dir=jobs")
    assert "backend='fused'" in cli(*multirun, "backend=fused", status=2)
    cli(*multirun, "backend=triton")
    assert [(x["device"], x["backend"]) for x in jobs] == [("cuda:1", "triton")]


@pytest.fixture
def gpus(monkeypatch):
    """Make torch report that many GPUs, in a process with these environment variables."""

    # A Trainer notes its rank for the whole process.
    monkeypatch.setattr(rank_zero_only, "rank", 0)

    def show(count, **environment):
        monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)

    return show


@pytest.mark.parametrize(("visible", "index"), [(1, 0), (3, 1)])
def test_a_task_of_srun_has_its_rank_and_its_gpu(gpus, visible, index):
    step = {"SLURM_NTASKS": "6", "SLURM_NNODES": "2", "SLURM_NODEID": "1"}
    gpus(visible, **ONE_TASK | step | {"SLURM_PROCID": "4", "SLURM_LOCALID": "1"})
    trainer = Trainer(**with_ranks({"accelerator": "cuda", "devices": 1, "logger": False}, index))
    assert trainer.strategy.root_device == torch.device("cuda", index)
    assert trainer.strategy.distributed_sampler_kwargs == {"num_replicas": 6, "rank": 4}
    assert (trainer.global_rank, trainer.world_size) == (4, 6)


def test_torchrun_with_more_ranks_than_gpus_is_refused(gpus):
    gpus(2, TORCHELASTIC_RUN_ID="0", LOCAL_WORLD_SIZE="4", WORLD_SIZE="4")
    with pytest.raises(ValueError, match="--nproc-per-node 2"):
        with_ranks({"accelerator": "gpu", "devices": 1}, 0)


@pytest.mark.parametrize("accelerator", ["mps", "auto"])
def test_lightning_may_not_choose_apples_gpu(monkeypatch, accelerator):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    with pytest.raises(ValueError, match=r"trainer\.accelerator.*no float64"):
        with_ranks({"accelerator": accelerator, "devices": 1}, None)


@pytest.mark.parametrize("label", [r"'${\alpha}_1$'", "'${x}^2$'", r"${\alpha}$"])
def test_maths_that_is_read_as_a_reference_is_told_how_to_escape(cli, label):
    (line,) = cli("evaluate", f"label={label}", status=2).splitlines()
    assert r"write \${" in line


def test_escaped_maths_reaches_the_label_and_the_stored_config(cli):
    assert r"${\alpha}_1$" in cli("evaluate", r"label='\${\alpha}_1$'", *SWEEP, "output_dir=a")
    assert r"${\alpha}_1$" in cli("evaluate", "--config-dir=a", "--config-name=config")


def test_the_slurm_preset_composes(cli):
    assert "SlurmLauncher" in cli("evaluate", "hydra/launcher=slurm", "--cfg=hydra")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "devices"), [((), 2), (("sh", "-c", SRUN, "srun"), 1)], ids=["spawned", "srun"]
)
def test_two_ranks_train_one_model_on_different_draws(
    python, tmp_path, loopback_only, launcher, devices
):
    (tmp_path / "spy.py").write_text(SPY)
    short = ("train.steps_per_epoch=3", "trainer.max_epochs=1", "validation.runs=8")
    selector = ("scheme=always", "scheme.selector._target_=spy.Spy")
    command = ("-m", "vfdtorch", "train", *selector, *TINY, *short, f"trainer.devices={devices}")
    python(*command, "output_dir=model", prefix=(*loopback_only, *launcher), **ONE_TASK)
    (samples, limits), (other_samples, other_limits) = (
        zip(*map(str.split, (tmp_path / f"rank{i}.txt").read_text().splitlines()), strict=True)
        for i in (0, 1)
    )
    assert len(set(samples + other_samples)) == 12
    assert limits == other_limits and len(set(limits)) == 3
    assert torch.load(tmp_path / "model/best.ckpt", weights_only=True)["global_step"] == 3
