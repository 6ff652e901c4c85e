"""Trained weights: what a checkpoint says about its model, and loading one safely."""

import io
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from vfdtorch.checks import InputError
from vfdtorch.describe import class_name, describe, differences, tensor_digest
from vfdtorch.files import write_whole, writing

CHECKPOINT_FORMAT = 1
SECTION = "vfdtorch"
_SHIPPED = {
    "vfdtorch.relay.LearnedThreshold": "learned_threshold.ckpt",
    "vfdtorch.relay.NeuralSelector": "neural.ckpt",
}
M = TypeVar("M", bound=nn.Module)


def model_section(module: nn.Module) -> dict[str, Any]:
    """All that evaluation needs. A training checkpoint holds it beside Lightning's own state."""
    weights = {name: x.detach().cpu().clone() for name, x in module.state_dict().items()}
    return {
        "format": CHECKPOINT_FORMAT,
        "class": class_name(module),
        "settings": describe(module, weights=False),
        "weights": weights,
        "digest": tensor_digest(weights),
    }


def shipped_weights(module: nn.Module) -> Path | None:
    name = _SHIPPED.get(class_name(module))
    return None if name is None else Path(__file__).parent / "weights" / name


def read_section(path: Path) -> dict[str, Any]:
    """Only tensors and plain data are unpickled, so nothing in the file is run."""
    if not path.is_file():
        raise InputError(f"the checkpoint {path} does not exist or is not a file")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"the checkpoint {path} is damaged, or holds more than weights and plain data "
            f"({type(error).__name__})"
        ) from None
    section = content.get(SECTION) if isinstance(content, dict) else None
    if not isinstance(section, dict):
        raise InputError(f"the checkpoint {path} was not written by vfdtorch train or save_weights")
    if section.get("format") != CHECKPOINT_FORMAT:
        raise InputError(
            f"the checkpoint {path} has format {section.get('format')}, and this release reads "
            f"format {CHECKPOINT_FORMAT}. Upgrade vfdtorch."
        )
    try:
        intact = tensor_digest(section["weights"]) == section["digest"]
    except (KeyError, AttributeError):
        intact = False
    if not intact or not {"class", "settings"} <= section.keys():
        raise InputError(f"the checkpoint {path} is damaged: its content does not match its digest")
    return section


def load_weights(module: M, path: str | Path | None = None) -> M:
    """Load a checkpoint into `module`, or without a path the weights that ship for its class.

    The class and the settings that the checkpoint names are only compared with the module's.
    """
    file = shipped_weights(module) if path is None else Path(path).expanduser()
    if file is None:
        raise InputError(f"no weights ship for {class_name(module)}: give a checkpoint")
    section, name = read_section(file), f"the checkpoint {file}"
    if section["class"] != class_name(module):
        raise InputError(f"{name} holds a {section['class']}, not a {class_name(module)}")
    for key, stored, asked in differences(section["settings"], describe(module, weights=False)):
        raise InputError(
            f"{name if path else 'the shipped model'} was trained with {key}={stored}, but this "
            f"model has {key}={asked}. Use the same setting, or train this model and give its "
            "checkpoint."
        )
    try:
        module.load_state_dict(section["weights"])
    except RuntimeError as error:
        raise InputError(f"{name} does not fit: {' '.join(str(error).split())}") from None
    return module


def save_weights(module: nn.Module, path: str | Path) -> None:
    """Store a module's weights, for `load_weights` and for a config's `checkpoint` key."""
    if not isinstance(module, nn.Module):
        raise TypeError(f"module must be a torch.nn.Module, not {type(module).__name__}")
    content, file = io.BytesIO(), Path(path).expanduser()
    torch.save({SECTION: model_section(module)}, content)
    with writing(file):
        file.parent.mkdir(parents=True, exist_ok=True)
    write_whole(file, content.getvalue())


def export_weights(checkpoint: str | Path, target: str | Path) -> None:
    """Copy a checkpoint without the optimiser's state and the training's paths."""
    torch.save({SECTION: read_section(Path(checkpoint))}, target)
