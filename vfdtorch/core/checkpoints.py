"""Trained weights: what a checkpoint says about its model, and loading one safely."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from vfdtorch.core.checks import InputError, choice
from vfdtorch.core.files import write_whole, writing
from vfdtorch.core.identity import class_name, describe, differences, tensor_digest

CHECKPOINT_FORMAT = 1  # Of one part.
PARTS_FORMAT = 2  # Several, each as in format 1, by name.
SECTION = "vfdtorch"
_SHIPPED = {
    "vfdtorch.relay.LearnedThreshold": "learned_threshold.ckpt",
    "vfdtorch.relay.NeuralSelector": "neural.ckpt",
    "vfdtorch.receiver.LearnedDetector": "detector_{0.order}.ckpt",
    "vfdtorch.receiver.NeuralDetector": "detector_{0.architecture}_{0.order}.ckpt",
    "vfdtorch.receiver.NeuralEstimator": "estimator.ckpt",
}
_WEIGHTS = Path(__file__).parents[1] / "weights"
VARIANTS = ("", "ofdm")
M = TypeVar("M", bound=nn.Module)


def model_section(module: nn.Module, state: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """All that evaluation needs. A training checkpoint holds it beside Lightning's own state.

    `state` stands in for the module's own weights, as their average over a training does.
    """
    state = module.state_dict() if state is None else state
    weights = {name: x.detach().cpu().clone() for name, x in state.items()}
    return {
        "format": CHECKPOINT_FORMAT,
        "class": class_name(module),
        "settings": describe(module, weights=False),
        "weights": weights,
        "digest": tensor_digest(weights),
    }


def section_of(
    parts: Mapping[str, nn.Module], states: Mapping[str, Mapping[str, Any]] | None = None
) -> dict[str, Any]:
    """The checkpoint section for one part, or for several that were trained together."""
    sections = {name: model_section(x, (states or {}).get(name)) for name, x in parts.items()}
    if len(sections) == 1:
        return next(iter(sections.values()))
    return {"format": PARTS_FORMAT, "parts": sections}


def shipped_weights(module: nn.Module, variant: str = "") -> Path | None:
    """The file of pretrained weights for `variant`, or else the default file, or else None."""
    name = _SHIPPED.get(class_name(module), "").format(module)
    names = (name.replace(".ckpt", f"_{variant}.ckpt"), name)
    return next((x for x in (_WEIGHTS / x for x in names) if x.is_file()), None)


def shipped_variant(module: nn.Module) -> str | None:
    """Which pretrained weights the module holds: "" for the default ones, or None for others."""
    for variant in VARIANTS:
        path = shipped_weights(module, variant)
        if path is not None and read_section(path)["digest"] == tensor_digest(module.state_dict()):
            return variant
    return None


def has_shipped_weights(module: nn.Module) -> bool:
    return shipped_variant(module) is not None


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
    if section.get("format") not in (CHECKPOINT_FORMAT, PARTS_FORMAT):
        raise InputError(
            f"the checkpoint {path} has format {section.get('format')}, and this release reads "
            f"formats {CHECKPOINT_FORMAT} and {PARTS_FORMAT}. Upgrade vfdtorch."
        )
    try:
        intact = all(
            tensor_digest(x["weights"]) == x["digest"] and {"class", "settings"} <= x.keys()
            for x in models_in(section).values()
        )
    except (KeyError, AttributeError, TypeError):
        intact = False
    if not intact:
        raise InputError(f"the checkpoint {path} is damaged: its content does not match its digest")
    return section


def models_in(section: dict[str, Any]) -> dict[str | None, dict[str, Any]]:
    """The section's models by part name. A checkpoint of one part has the key None."""
    return section["parts"] if section["format"] == PARTS_FORMAT else {None: section}


def load_weights(
    module: M, path: str | Path | None = None, *, part: str | None = None, variant: str = ""
) -> M:
    """Load a checkpoint, or the pretrained weights of the module's class, into `module`.

    The checkpoint's class and settings must match those of the module. They are only compared, and
    no code from the file is run.

    Args:
        module: The learned part that receives the weights, such as a selector or a detector.
        path: The checkpoint file from `vfdtorch train` or `save_weights`. None loads the pretrained
            weights that come with the package.
        part: The name of the part in the checkpoint, such as "selector". It is needed only if the
            file holds two parts of the same class.
        variant: Which pretrained weights to load. "ofdm" takes those for OFDM if the class has
            them, and "" takes the default ones.

    Returns:
        The same `module`, with the weights loaded.

    Examples:
        A new module gets the trained points back from a checkpoint.

        >>> from tempfile import TemporaryDirectory
        >>> from vfdtorch.modem import LearnedConstellation
        >>> trained = LearnedConstellation(2)
        >>> trained.coordinates.data[1] = 0  # BPSK becomes on-off keying.
        >>> with TemporaryDirectory() as folder:
        ...     save_weights(trained, f"{folder}/points.ckpt")
        ...     loaded = load_weights(LearnedConstellation(2), f"{folder}/points.ckpt")
        >>> [round(abs(x), 3) for x in loaded.values]
        [1.414, 0.0]
    """
    variant = choice("variant", variant, VARIANTS)
    file = shipped_weights(module, variant) if path is None else Path(path).expanduser()
    if file is None:
        raise InputError(f"{class_name(module)} has no pretrained weights: give a checkpoint")
    models, name = models_in(read_section(file)), f"the checkpoint {file}"
    fitting = {key: x for key, x in models.items() if x["class"] == class_name(module)}
    if not fitting:
        held = " and a ".join(x["class"] for x in models.values())
        raise InputError(f"{name} holds a {held}, not a {class_name(module)}")
    if len(fitting) > 1 and part not in fitting:
        raise InputError(f"{name} holds several such models. Give part= one of {list(fitting)}")
    section = fitting.get(part) or next(iter(fitting.values()))
    for key, stored, asked in differences(section["settings"], describe(module, weights=False)):
        if key in getattr(module, "free_settings", ()):
            continue
        raise InputError(
            f"{name if path else 'the pretrained model'} was trained with {key}={stored}, but this "
            f"model has {key}={asked}. Use the same setting, or train this model and give its "
            "checkpoint."
        )
    if section["weights"] and not module.state_dict():
        raise InputError(
            f"{name} holds {', '.join(section['weights'])}, but this model has no weights. Give it "
            "the settings of its training, such as learn_normalisation=true for an LDPC code."
        )
    try:
        module.load_state_dict(section["weights"])
    except RuntimeError as error:
        raise InputError(f"{name} does not fit: {' '.join(str(error).split())}") from None
    return module


def save_weights(module: nn.Module, path: str | Path) -> None:
    """Save a module's weights, class and settings as a checkpoint.

    `load_weights`, which has an example, and a config's `checkpoint` key read the file.

    Args:
        module: The learned part whose weights are saved.
        path: The file to write. Missing folders are created, and an existing file is replaced.
    """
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
