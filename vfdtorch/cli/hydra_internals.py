"""What Hydra has no public interface for. Check this file when Hydra's version changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.core_plugins import file_config_source
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig

from vfdtorch.cli.yaml_source import read_config
from vfdtorch.core.checks import InputError


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's registry accepts a replacement only under the same class name."""

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.exists():
            return super().load_config(config_path)
        config, text = read_config(path)
        try:
            header = self._get_header_dict(text)
        except ValueError as error:
            raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)


def install_file_source() -> None:
    Plugins.instance()  # Registers Hydra's own sources first.
    SourcesRegistry.instance().types["file"] = FileConfigSource


@contextmanager
def composing_once(shipped: Path) -> Iterator[None]:
    """Hydra composes a whole config beforehand only to read `hydra.mode`.

    No shipped file sets that key. So the step is left out unless an override or another source
    of configs could set it.
    """
    get_mode = Hydra.get_mode

    def mode(self: Hydra, config_name: str | None, overrides: list[str]) -> Any:
        sources = self.config_loader.get_sources()
        folders = [Path(x.path) for x in sources if x.provider not in ("hydra", "schema")]
        if folders == [shipped] and not any("hydra" in x for x in overrides):
            return None
        return get_mode(self, config_name, overrides)

    Hydra.get_mode = mode  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = get_mode  # type: ignore[method-assign]


def jobs_of(multirun: DictConfig) -> Iterator[DictConfig]:
    """The config of each job that the basic sweeper will launch."""
    loader = GlobalHydra.instance().config_loader()
    params = multirun.hydra.sweeper.params or {}
    lines = [*(f"{key!s}={value}" for key, value in params.items()), *multirun.hydra.overrides.task]
    parsed = OverridesParser.create(loader).parse_overrides(lines)
    for overrides in BasicSweeper.split_arguments(parsed, None)[0]:
        yield loader.load_sweep_config(multirun, overrides)


def assignments(overrides: list[str]) -> dict[str, Any]:
    """The keys and groups that a job's overrides set, with their values."""
    parsed = OverridesParser.create().parse_overrides(overrides)
    return {x.key_or_group: x.value() for x in parsed if not x.is_delete()}


@contextmanager
def composing(folder: Path, config_dir: Path | None) -> Iterator[None]:
    """Let `hydra.compose` read our configs, also inside a Hydra program of the user's own."""
    install_file_source()
    search_path, shared = create_config_search_path(str(folder)), GlobalHydra.instance()
    if config_dir is not None:
        search_path.prepend("command-line", f"file://{config_dir}", SearchPathQuery("schema"))
    theirs, shared.hydra, base = shared.hydra, None, version.getbase()
    try:
        version.setbase("1.3")
        Hydra.create_main_hydra2("vfdtorch", search_path)
        yield
    finally:
        shared.hydra = theirs
        version.VersionBase.instance().version_base = base
