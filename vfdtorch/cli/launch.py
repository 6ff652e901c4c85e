"""Run a command under Hydra, and turn Hydra's errors into short messages."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vfdtorch.checks import InputError, nearest
from vfdtorch.cli import refuse


@dataclass
class Request:
    """A command's resolved config, and the option that was chosen in each group."""

    config: dict[str, Any]
    choices: dict[str, str]


def config_folder() -> Path:
    """Inside an installed package, and beside the package in a checkout."""
    package = Path(__file__).parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def launch(command: str, arguments: list[str]) -> None:
    sys.argv = [sys.argv[0], *arguments]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the wording to us.
    with short_errors():
        hydra.main(str(config_folder()), command, version_base="1.3")(_job)()


def _job(config: DictConfig) -> None:
    try:
        request = _request(config)
        import_module("vfdtorch.machine").keep_freed_memory()
        import_module(f"vfdtorch.cli.{config.command}").run(request)
    except InputError as error:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            raise  # Hydra says which job it was.
        refuse(error)


def _request(config: DictConfig) -> Request:
    context = HydraConfig.get()
    with short_errors():
        values = plain(config)
    if context.mode == RunMode.MULTIRUN:
        values["output_dir"] = context.runtime.output_dir
    folders = [x.path for x in context.runtime.config_sources if x.provider == "command-line"]
    # A user's module may lie where the command runs, or in or beside the config folder.
    for folder in (context.runtime.cwd, *folders, *map(os.path.dirname, folders)):
        if folder not in sys.path:
            sys.path.append(folder)
    del values["command"]
    return Request(values, dict(context.runtime.choices))


def plain(config: DictConfig) -> dict[str, Any]:
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]


def group_option(key: str, group: str, option: str) -> dict[str, Any]:
    """The config of another option of a group, such as a baseline's scheme."""
    if not re.fullmatch(r"[\w./-]+", option):
        raise InputError(f"{key}={option!r}: must be the name of an option of {group}.")
    with short_errors(key):
        return plain(hydra.compose("evaluate", [f"{group}='{option}'"])[group])


@contextmanager
def short_errors(key: str = "") -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error, key)) from None


def _explain(error: Exception, key: str) -> str:
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        listed = ", ".join(error.options)
        return f"{key or group}={name!r}: must be one of {listed}.{nearest(name, error.options)}"
    if isinstance(error, OverrideParseException):
        return (
            f"cannot read the argument {error.override!r}. Write key=value, lists as [a,b], "
            "and quote text with special characters: \"label='a, b'\"."
        )
    if found := re.match(r"Could not override '([^']+)'", text):
        return _unknown_key(found[1], error.__cause__)
    lines = [line for line in text.splitlines() if line.strip()]
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {lines[0]}"
    return " ".join(line.strip() for line in lines[:4]).partition("Config search path")[0]


def _unknown_key(key: str, cause: BaseException | None) -> str:
    given = next((x for x in sys.argv if x.startswith(f"{key}=")), key)
    parent = getattr(cause, "parent_node", None)
    if not isinstance(parent, DictConfig):
        return f"{given}: this command has no such key."
    known = [str(name) for name in parent if name not in ("hydra", "command", "_target_")]
    hint = nearest(getattr(cause, "key", key), known)
    return f"{given}: there is no such key. The keys at that level are {', '.join(known)}.{hint}"
