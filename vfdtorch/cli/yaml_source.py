"""Hydra's reader of config files, made fit for files that people edit."""

import io
import re
from pathlib import Path

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vfdtorch.checks import InputError
from vfdtorch.text import read_text


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's registry accepts a replacement only under the same class name."""

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.exists():
            return super().load_config(config_path)
        text = read_text(path)
        try:
            # Hydra would stop looking for `@package` at a document marker or a comment.
            header = self._get_header_dict(re.sub(r"(?m)^(---\s*|#(?!\s*@package).*)$", "", text))
            config = OmegaConf.load(io.StringIO(_as_meant(text)))
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
            raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from None
        except (yaml.YAMLError, OmegaConfBaseException, ValueError, OSError) as error:
            raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
        if not isinstance(config, DictConfig):
            raise InputError(f"{path}: must hold keys and values, not a list")
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)


def _as_meant(text: str) -> str:
    """YAML reads 015 as 13 and 1:10 as 70. Make the first 15, and the second text."""
    for token in reversed(list(yaml.scan(text))):
        if isinstance(token, yaml.ScalarToken) and token.plain:
            meant = re.sub(r"^([-+]?)0+(?=\d+$)", r"\1", token.value)
            meant = re.sub(r"^[-+]?\d+(:\d+)+(\.\d*)?$", r"'\g<0>'", meant)
            if meant != token.value:
                text = text[: token.start_mark.index] + meant + text[token.end_mark.index :]
    return text


def install() -> None:
    Plugins.instance()  # Registers Hydra's own sources first.
    SourcesRegistry.instance().types["file"] = FileConfigSource
