"""Where a training starts: afresh, from bare weights, or where a checkpoint left off."""

import os
import sys
import warnings
from pathlib import Path

import torch
from torch import nn

from vfdtorch.core.checkpoints import load_weights, models_in, read_section
from vfdtorch.core.checks import InputError
from vfdtorch.core.files import write_whole

_JOB_FILE = ".job"
_LOCAL_JOB = "SUBMITIT_LOCAL_JOB_ID"


def starting_point(parts: dict[str, nn.Module], ckpt_path: str | None, folder: Path) -> Path | None:
    """Give the `parts` their first weights, and return any checkpoint to resume."""
    held = next((x for x in (folder / "last.ckpt", folder / "best.ckpt") if x.exists()), None)
    path = None if ckpt_path is None else Path(ckpt_path).expanduser()
    if ckpt_path == "last" or (held and _requeued(folder)):
        path = held
    elif ckpt_path == "best":
        path = folder / "best.ckpt"
    elif os.environ.get("SLURM_RESTART_COUNT", "0") != "0":
        warnings.warn(f"this job was requeued, but {folder} holds no checkpoint", stacklevel=1)
    if path is not None:
        for name, module in parts.items():
            load_weights(module, path, part=name)
        if "optimizer_states" in torch.load(path, map_location="cpu", weights_only=True):
            if len(stored := models_in(read_section(path))) != len(parts):
                raise InputError(
                    f"{path} is a training of part=[{','.join(map(str, stored))}]. To start "
                    "one of these from it, give it as that part's checkpoint, and not as ckpt_path."
                )
            if held and path.resolve().parent != folder.resolve():
                warnings.warn(f"the training from {path} replaces that in {folder}", stacklevel=1)
            return path.absolute()
    if held:
        raise InputError(
            f"{folder} already holds a training. Continue it with ckpt_path={held}, "
            "or choose another output_dir."
        )
    if path is not None:
        print(f"{path} holds only weights, so a new training starts from them.", file=sys.stderr)
    return None


def note_job(folder: Path) -> None:
    """Submitit's local executor does not tell a job that it runs again, but keeps its number."""
    if _LOCAL_JOB in os.environ:
        write_whole(folder / _JOB_FILE, os.environ[_LOCAL_JOB])


def _requeued(folder: Path) -> bool:
    noted = folder / _JOB_FILE
    again = noted.is_file() and noted.read_text() == os.environ.get(_LOCAL_JOB)
    return again or os.environ.get("SLURM_RESTART_COUNT", "0") != "0"
