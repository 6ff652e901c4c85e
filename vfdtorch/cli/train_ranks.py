"""Who starts the ranks of a training: torchrun, srun, or the command itself."""

import os
from typing import Any

import torch
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
)
from lightning.pytorch.strategies import DDPStrategy

from vfdtorch.core.checks import InputError, SettingError
from vfdtorch.core.machine import NO_FLOAT64
from vfdtorch.learning.idle import warn_idle


class _Srun(SLURMEnvironment):
    """Without the demand for --ntasks-per-node: the layout is read from the step itself."""

    @staticmethod
    def _validate_srun_variables() -> None:
        pass

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        pass


class _SrunWithOwnGpus(_Srun):
    """Each task sees only its own GPU, so Lightning takes each for a node with one device."""

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self.global_rank()


def with_ranks(options: dict[str, Any], index: int | None) -> dict[str, Any]:
    """The Trainer's `options`, for the ranks of this launch. `index` is that of `device`."""
    options = dict(options)
    layout, environment = _launched()
    for key, count in layout.items():
        if options.get(key, 1) not in (1, count, "auto", -1):
            warn_idle(f"trainer.{key}", f"the launcher's tasks make it {count}")
    gpus = _visible_gpus(options.get("accelerator", "auto"))
    if 0 < gpus < layout.get("devices", 0):
        if environment is None:
            raise InputError(f"this node has {gpus} GPU(s): use torchrun --nproc-per-node {gpus}.")
        layout = {"devices": 1, "num_nodes": layout["devices"] * layout["num_nodes"]}
        environment = _SrunWithOwnGpus()
    options |= layout
    if not layout and index is not None and options.get("devices") == 1:
        options["devices"] = [index]
    nodes = options.get("num_nodes", 1)
    plugins = options.get("plugins") or []
    chosen = any(isinstance(x, ClusterEnvironment) for x in plugins)
    several = options.get("devices") not in (1, [index]) or nodes != 1
    tasks = os.environ.get("SLURM_NTASKS")
    if tasks and not layout and (several or tasks != "1"):
        environment = LightningEnvironment()  # Slurm's would wait for ranks that nobody starts.
    joined = layout or chosen or {"NODE_RANK", "GROUP_RANK"} & os.environ.keys()
    if nodes != 1 and not joined:
        problem = "needs a launcher that starts the other nodes, such as srun or torchrun."
        raise SettingError("trainer.num_nodes", nodes, problem)
    if environment is not None and not chosen:
        options["plugins"] = [*plugins, environment]
    if several and options.get("strategy", "auto") in ("auto", "ddp"):
        # Lightning's own launcher would repeat the command line, a whole multirun included.
        method: Any = "popen" if layout else "spawn"
        options["strategy"] = DDPStrategy(start_method=method, find_unused_parameters=True)
    return options


def _visible_gpus(accelerator: object) -> int:
    """Those that Lightning would train on. It would also take Apple's, which is refused."""
    if accelerator == "mps" or (
        accelerator in ("auto", "gpu") and torch.backends.mps.is_available()
    ):
        problem = f"takes Apple's GPU, a device that {NO_FLOAT64} Use cpu."
        raise SettingError("trainer.accelerator", accelerator, problem)
    return torch.cuda.device_count() if accelerator in ("auto", "gpu", "cuda") else 0


def _launched() -> tuple[dict[str, int], ClusterEnvironment | None]:
    """The devices and nodes of ranks that are running already."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        local = int(os.environ["LOCAL_WORLD_SIZE"])
        return {"devices": local, "num_nodes": int(os.environ["WORLD_SIZE"]) // local}, None
    tasks = int(os.environ.get("SLURM_NTASKS", "1"))
    # A batch script sees its job's task count, but is one process.
    script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    if tasks == 1 or script or "SLURM_PROCID" not in os.environ:
        return {}, None
    nodes = int(os.environ.get("SLURM_STEP_NUM_NODES") or os.environ.get("SLURM_NNODES", "1"))
    if tasks % nodes or "," in os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""):
        raise InputError("training needs as many tasks on each node: use srun --ntasks-per-node.")
    return {"devices": tasks // nodes, "num_nodes": nodes}, _Srun()
