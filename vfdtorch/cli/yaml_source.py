"""Config files as people edit them."""

import copy
import io
import re
from functools import lru_cache
from pathlib import Path

import yaml
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vfdtorch.core.checks import InputError
from vfdtorch.core.text import read_text


def read_config(path: Path) -> tuple[DictConfig, str]:
    """A file's keys, and its text in a form in which Hydra finds the `@package` line."""
    text = read_text(path)
    try:
        config = copy.deepcopy(_parsed(text))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, OmegaConfBaseException, ValueError, OSError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    if not isinstance(config, DictConfig):
        raise InputError(f"{path}: must hold keys and values, not a list")
    # Hydra would stop looking at a document marker or a comment.
    return config, re.sub(r"(?m)^(---\s*|#(?!\s*@package).*)$", "", text)


@lru_cache(256)
def _parsed(text: str) -> DictConfig | ListConfig:
    """A command composes several configs from the same files."""
    return OmegaConf.load(io.StringIO(_as_meant(text)))


def _as_meant(text: str) -> str:
    """YAML reads 015 as 13 and 1:10 as 70. Make the first 15, and the second text."""
    for token in reversed(list(yaml.scan(text))):
        if isinstance(token, yaml.ScalarToken) and token.plain:
            meant = re.sub(r"^([-+]?)0+(?=\d+$)", r"\1", token.value)
            meant = re.sub(r"^[-+]?\d+(:\d+)+(\.\d*)?$", r"'\g<0>'", meant)
            if meant != token.value:
                text = text[: token.start_mark.index] + meant + text[token.end_mark.index :]
    return text
