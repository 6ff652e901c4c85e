"""Resuming: a checkpoint gives the progress, and the present settings give everything else.

Lightning would also restore the old learning rate, patience, paths and frozen weights. So the
checkpoint is edited in memory before Lightning reads it.
"""

import copy
import warnings
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from torch.optim.lr_scheduler import ReduceLROnPlateau

from vfdtorch.core.identity import class_name, describe, differences

RECORD = "vfdtorch_training"
STATES = {"optimizer_states", "lr_schedulers", "callbacks"}  # These may hold a user's values.
_ARRAY = "vfdtorch_array"
Checkpoint = dict[str, Any]
# Builds new optimisers and their schedulers.
Optimisation = Callable[[], tuple[list[Any], list[Any]]]


def record(
    optimisation: Optimisation, scoring: dict[str, Any], interval: str = "epoch"
) -> dict[str, Any]:
    """What a checkpoint keeps under RECORD. `scoring` is all that a validation score rests on."""
    return {
        "optimisation": _optimisation_after(optimisation, 0),
        "scoring": scoring,
        "optimizer": class_name(optimisation()[0][0]),
        "interval": interval,
    }


def plain(state: Any) -> Any:
    """An optimiser's or a scheduler's state, as `torch.load` takes it with `weights_only`.

    Functions are left out, since a resumed training builds them anew.
    """
    if isinstance(state, np.generic | np.ndarray):
        return {_ARRAY: torch.from_numpy(state.copy())} if state.ndim else state.item()
    if type(state) in (list, tuple):
        return type(state)(map(plain, state))
    if type(state) is dict:
        return {key: plain(x) for key, x in state.items() if not _holds_function(x)}
    return state


def with_arrays(state: Any) -> Any:
    """Gives back the NumPy arrays that `plain` stored as tensors."""
    if type(state) in (list, tuple):
        return type(state)(map(with_arrays, state))
    if type(state) is not dict:
        return state
    if _ARRAY in state:
        return state[_ARRAY].numpy(force=True)
    return {key: with_arrays(x) for key, x in state.items()}


def _holds_function(x: Any) -> bool:
    return callable(x) or (type(x) in (list, tuple) and any(map(callable, x)))


def keep_frozen_state(
    checkpoint: Checkpoint, module: LightningModule, trained: Collection[str]
) -> None:
    """Take only the entries of the state that start with one of `trained` from the checkpoint."""
    stored, prefixes = checkpoint["state_dict"], tuple(trained)
    frozen = {name: x for name, x in module.state_dict().items() if not name.startswith(prefixes)}
    for name, _ in module.named_parameters():
        if name in frozen and name in stored and not _same(stored[name], frozen[name]):
            warnings.warn(
                f"the checkpoint was trained with other weights of {name}. The present ones stay",
                stacklevel=1,
            )
            break
    for key in checkpoint.keys() & {"state_dict", "current_model_state"}:  # Averaging keeps both.
        own = {name: x for name, x in checkpoint[key].items() if name.startswith(prefixes)}
        checkpoint[key] = frozen | own


def adapt(
    checkpoint: Checkpoint,
    trainer: Trainer,
    optimisation: Optimisation,
    scoring: dict[str, Any],
    interval: str = "epoch",
) -> None:
    """Fit the optimisers, the loop and the callbacks in `checkpoint` to the present training."""
    if "optimizer_states" not in checkpoint:
        return
    _follow_optimisation(checkpoint, optimisation, interval)
    _reopen_epoch(checkpoint)
    if trainer.max_steps != -1:
        _close_epoch(checkpoint)
    changed = _rescored(checkpoint, scoring)
    if changed:
        warnings.warn(
            f"{', '.join(changed)} changed since the checkpoint, so its validation scores do not "
            "compare. The best checkpoint and early stopping start afresh",
            stacklevel=1,
        )
        _forget_plateau(checkpoint)
    states = checkpoint.get("callbacks", {})
    for callback in trainer.callbacks:  # type: ignore[attr-defined]
        state = states.get(callback.state_key)
        if state and isinstance(callback, EarlyStopping):
            state |= callback.state_dict() if changed else {"patience": callback.patience}
        elif state and isinstance(callback, ModelCheckpoint) and "://" not in str(callback.dirpath):
            state |= _best_on_disk(callback, state, scoring)


def _same(old: torch.Tensor, new: torch.Tensor) -> bool:
    return torch.equal(old.to(new), new)


def _rescored(checkpoint: Checkpoint, scoring: dict[str, Any]) -> list[str]:
    before = checkpoint.get(RECORD, {}).get("scoring", scoring)
    return [key for key, _, _ in differences(before, scoring)]


def _forget_plateau(checkpoint: Checkpoint) -> None:
    """The rate stays as it is, but the next score is not compared with the old ones."""
    checkpoint[RECORD]["scores"] = {}
    for state in checkpoint["lr_schedulers"]:
        if "mode_worse" in state:
            state |= {"best": state["mode_worse"], "num_bad_epochs": 0}


def _optimisation_after(
    optimisation: Optimisation, steps: int, scores: Sequence[float] = ()
) -> dict[str, Any]:
    """The settings of new optimisers, once their schedulers have had these `steps` or `scores`."""
    optimizers, schedulers = optimisation()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That the schedulers step while the optimisers do not.
        for scheduler in schedulers:
            by_score = isinstance(scheduler, ReduceLROnPlateau)
            for arguments in [(x,) for x in scores] if by_score else [()] * steps:
                scheduler.step(*arguments)
    groups = [x.state_dict()["param_groups"] for x in optimizers]
    states = {"groups": groups, "schedulers": [x.state_dict() for x in schedulers]}
    return copy.deepcopy(plain(states))


def _follow_optimisation(checkpoint: Checkpoint, optimisation: Optimisation, interval: str) -> None:
    """Under new settings, go on from where their schedule would be by now. Moments are kept."""
    present, stored = record(optimisation, {}, interval), checkpoint.get(RECORD, {})
    same_class = stored.get("optimizer", present["optimizer"]) == present["optimizer"]
    same_settings = describe(stored.get("optimisation")) == describe(present["optimisation"])
    if same_class and same_settings and stored.get("interval", interval) == interval:
        return
    steps = checkpoint["global_step"] if interval == "step" else _finished_epochs(checkpoint)
    now = _optimisation_after(optimisation, steps, list(stored.get("scores", {}).values()))
    for state, groups in zip(checkpoint["optimizer_states"], now["groups"], strict=True):
        if not (same_class and _same_kind(state["param_groups"][0], groups[0])):
            warnings.warn(
                "the optimiser differs from the checkpoint's: it starts afresh", stacklevel=1
            )
            state["state"] = {}
        state["param_groups"] = groups
    checkpoint["lr_schedulers"] = now["schedulers"]


def _finished_epochs(checkpoint: Checkpoint) -> int:
    """The epochs whose last batch has run, which is when Lightning steps a scheduler."""
    loop = checkpoint["loops"]["fit_loop"]
    epochs = loop["epoch_progress"]["current"]
    closing = epochs["ready"] > epochs["completed"]
    return epochs["completed"] + (closing and loop["epoch_loop.batch_progress"]["is_last_batch"])


def _same_kind(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether the stored moments suit the new optimiser, going by both's settings."""
    telling = ("betas", "momentum", "alpha", "rho", "lr_decay", "amsgrad", "momentum_decay")
    return all((x in old, bool(old.get(x))) == (x in new, bool(new.get(x))) for x in telling)


def _reopen_epoch(checkpoint: Checkpoint) -> None:
    """Lightning counts an epoch that `max_steps` or `max_time` cut short as a whole one."""
    loop = checkpoint["loops"]["fit_loop"]
    batches = loop["epoch_loop.batch_progress"]
    if batches["current"]["completed"] and not batches["is_last_batch"]:
        for epochs in loop["epoch_progress"].values():
            epochs["processed"] = epochs["completed"]


def _close_epoch(checkpoint: Checkpoint) -> None:
    """With `max_steps` set, Lightning would end a finished epoch again, and so skip the next."""
    loop = checkpoint["loops"]["fit_loop"]
    batches, current = loop["epoch_loop.batch_progress"], loop["epoch_progress"]["current"]
    if batches["is_last_batch"] and current["processed"] == current["ready"]:
        for epochs in loop["epoch_progress"].values():
            epochs["completed"] = epochs["processed"]
        batches |= {"current": dict.fromkeys(batches["current"], 0), "is_last_batch": False}


def _best_on_disk(
    callback: ModelCheckpoint, state: dict[str, Any], scoring: dict[str, Any]
) -> dict[str, Any]:
    """The state of `callback` by the files in its folder, which may have moved or be newer."""
    folder = Path(callback.dirpath or "")
    scores: dict[str, torch.Tensor] = {}
    for name in (Path(x).name for x in state["best_k_models"]):
        try:
            saved = torch.load(folder / name, map_location="cpu", weights_only=True)
            own = saved["callbacks"][callback.state_key]["best_k_models"]
        except Exception:  # A file that is missing or damaged cannot count as the best.
            continue
        if not _rescored(saved, scoring):
            scores |= {str(folder / name): x for path, x in own.items() if Path(path).name == name}
    ranked = sorted(scores, key=scores.__getitem__, reverse=callback.mode == "max")
    if not ranked:
        return callback.state_dict()
    return callback.state_dict() | {
        "best_k_models": scores,
        "best_model_path": ranked[0],
        "best_model_score": scores[ranked[0]],
        "kth_best_model_path": ranked[-1],
        "kth_value": scores[ranked[-1]],
    }
