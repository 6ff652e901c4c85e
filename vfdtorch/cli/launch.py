"""Run a command under Hydra, and turn Hydra's errors into short messages."""

import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import GrammarParseError, InterpolationResolutionError, OmegaConfBaseException

from vfdtorch.cli import console, paths
from vfdtorch.cli.arguments import for_hydra, with_text_quoted
from vfdtorch.cli.console import refuse
from vfdtorch.cli.hydra_internals import composing_once, install_file_source, jobs_of
from vfdtorch.cli.keys import GROUPS, NAMED_GROUPS
from vfdtorch.cli.loading import load_command
from vfdtorch.core.checks import InputError, SettingError, nearest

_BRACE = r"${ opens a reference to another key. For the characters themselves, write \${ in quotes."


@dataclass
class Request:
    """A command's resolved config, and the option that was chosen in each group.

    `references` are the groups with their references to other keys left open. `stored` is what
    a stored config says of the command that wrote it.
    """

    command: str
    config: dict[str, Any]
    choices: dict[str, str]
    references: dict[str, Any] = field(default_factory=dict)
    overrides: list[str] = field(default_factory=list)
    config_name: str = ""
    stored: Any = None
    from_recipes: list[str] = field(default_factory=list)  # The keys that trained parts have set.

    @property
    def linked(self) -> dict[str, Any]:
        """The config, in which a key that refers to another still follows it."""
        return _escaped(self.config) | self.references

    def as_yaml(self) -> str:
        """A complete config, which `--config-dir FOLDER --config-name config` runs again."""
        varied = self.config.get("curves") or self.config.get("sweep", {}).get("over")
        values: dict[str, Any] = {
            "defaults": ["base", "_self_"],
            "command": self.command,
            **(self.linked if varied else _escaped(self.config)),
        }
        for group in NAMED_GROUPS:
            values[group] = values[group] | {"name": self.name_of(group)}
        if self.stored is not None:
            values["given"] = _escaped(self.stored)
        return OmegaConf.to_yaml(values)

    def name_of(self, group: str) -> str:
        return self.config[group].get("name") or self.choices[group]


def config_folder() -> Path:
    """Inside an installed package, and beside the package in a checkout."""
    package = Path(__file__).parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def launch(command: str, arguments: list[str]) -> None:
    sys.argv = [sys.argv[0], *for_hydra(arguments)]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and leaves the wording to us.
    install_file_source()
    OmegaConf.register_new_resolver("vfdtorch.path", paths.expanded, replace=True)

    def job(config: DictConfig) -> float | None:
        return _job(command, config)

    with short_errors(), composing_once(config_folder()):
        hydra.main(str(config_folder()), command, version_base="1.3")(job)()


def _job(command: str, config: DictConfig) -> float | None:
    """What a command returns is the figure that a sweeper minimises."""
    context = HydraConfig.get()
    console.escape_what_cannot_be_shown()  # A launcher may start the job in a new process.
    try:
        request, runtime = request_of(command, config, context), context.runtime
        folder = runtime.output_dir
        if context.mode != RunMode.MULTIRUN:
            folder = paths.output_folder(request.config.get("output_dir"), runtime.cwd, folder)
        request.config["output_dir"] = folder
        module = load_command(command, request.config.get("figures") is True)
        import_module("vfdtorch.core.machine").keep_freed_memory()
        return module.run(request)
    except InputError as error:
        if context.mode == RunMode.MULTIRUN:
            raise  # Hydra says which job it was.
        refuse(error)
    except BrokenPipeError:  # Such as `| head`. The files are written before the table.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)


def request_of(command: str, config: DictConfig, context: Any) -> Request:
    runtime = context.runtime
    with short_errors():
        values = plain(config)
    if not os.path.samefile(runtime.cwd, "."):
        values = paths.anchored(values, runtime.cwd)
    if (named := values.pop("command", None)) != command:
        raise InputError(
            f"this config is {f'for {named}' if named else 'not complete'}. "
            f"A config for {command} starts with `defaults: [{command}, _self_]`."
        )
    if "experiment" in values:
        raise InputError("an experiment's file must start with the line `# @package _global_`")
    folders = [
        x.path.removeprefix("file://")
        for x in runtime.config_sources
        if x.provider == "command-line"
    ]
    # A user's module may lie where the command runs, or in or beside the config folder.
    for folder in (runtime.cwd, *folders, *map(os.path.dirname, folders)):
        if folder not in sys.path:
            sys.path.append(folder)
    written: Any = OmegaConf.to_container(config)
    return Request(
        command,
        {key: value for key, value in values.items() if key != "given"},
        defaultdict(lambda: "custom", runtime.choices),
        {x: _with_references(values[x], written[x]) for x in GROUPS if x in values},
        list(context.overrides.task),
        context.job.config_name,
        values.get("given"),
    )


def _with_references(value: Any, written: Any) -> Any:
    """What comes from outside the config, such as the time or the environment, stays fixed."""
    if isinstance(value, dict):
        if not isinstance(written, dict):
            return _escaped(value)
        return {name: _with_references(x, written[name]) for name, x in value.items()}
    refers = isinstance(written, str) and "${" in written
    follows = refers and not re.search(r"\$\{(?!oc\.select:)[\w.]+:", written)
    return written if follows else _escaped(value)


def _escaped(value: Any) -> Any:
    """Resolved values, written so that OmegaConf reads no reference into them a second time."""
    if isinstance(value, dict):
        return {name: _escaped(x) for name, x in value.items()}
    if isinstance(value, list):
        return [_escaped(x) for x in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


class CheckMultirun(Callback):
    """Checks every job of a multirun before the first is launched."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
            return
        try:
            with short_errors():
                params = config.hydra.sweeper.params or {}
                for key in params:
                    params[key] = with_text_quoted(key, str(params[key]))
                for job in jobs_of(config):
                    values = OmegaConf.masked_copy(job, [str(x) for x in job if x != "hydra"])
                    request = request_of(config.command, values, job.hydra)
                    _move_to_cpu(request.config)
                    load_command(config.command, request.config.get("figures") is True).check(
                        request
                    )
        except InputError as error:
            refuse(error)  # Hydra would turn any Exception into a warning.


def _move_to_cpu(values: dict[str, Any]) -> None:
    """A job may run on another machine, so its GPU and the GPU's backend are checked only there."""
    device = values.get("device", "cpu")
    if str(device).partition(":")[0] == "cpu":
        return
    if values.get("backend") == "fused":
        raise SettingError(
            "backend", "fused", f"cannot take tensors on {device}. Use auto or torch."
        )
    values["device"] = "cpu"
    if values.get("backend") == "triton":
        values["backend"] = "auto"


def plain(config: DictConfig) -> dict[str, Any]:
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[return-value]


@contextmanager
def short_errors(key: str = "") -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error, key)) from None


def _explain(error: Exception, key: str) -> str:
    text = str(error).strip()
    if "hydra/launcher/submitit" in str(getattr(error, "missing_cfg_file", "")):
        return "this launcher needs the `cluster` extra: pip install '.[cluster]' in a clone."
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        listed = ", ".join(error.options)
        return f"{key or group}={name!r}: must be one of {listed}.{nearest(name, error.options)}"
    if isinstance(error.__cause__, InputError):
        return str(error.__cause__)
    if _is_misread_brace(error) or _is_misread_brace(error.__cause__):
        return _explain_brace(error)
    if isinstance(error, OverrideParseException):
        return (
            f"cannot read the argument {error.override!r}. Write key=value, lists as [a,b], "
            "and quote text with special characters: \"label='a, b'\"."
            + (f" {_BRACE}" if "${" in error.override else "")
        )
    if found := re.match(r"Could not override '([^']+)'", text):
        return _unknown_key(found[1], error.__cause__)
    lines = [line for line in text.splitlines() if line.strip()]
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {lines[0]}"
    return " ".join(line.strip() for line in lines[:4]).partition("Config search path")[0]


def _is_misread_brace(error: BaseException | None) -> bool:
    return isinstance(error, GrammarParseError | InterpolationResolutionError)


def _explain_brace(error: Exception) -> str:
    cause: Any = error if _is_misread_brace(error) else error.__cause__
    problem = str(cause).strip().splitlines()[0].rstrip(".")
    return f"{cause.full_key or 'a value'}: {problem}. {_BRACE}"


def _unknown_key(key: str, cause: BaseException | None) -> str:
    given = next((x for x in sys.argv if x.startswith(f"{key}=")), key)
    parent = getattr(cause, "parent_node", None)
    if not isinstance(parent, DictConfig):
        return f"{given}: this command has no such key."
    known = [str(name) for name in parent if name not in ("hydra", "command", "_target_")]
    hint = nearest(getattr(cause, "key", key), known)
    return f"{given}: there is no such key. The keys at that level are {', '.join(known)}.{hint}"
