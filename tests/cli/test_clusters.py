import csv

import pytest
import torch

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
