"""The link that a command's words give, for a Python program."""

import warnings
from pathlib import Path

import hydra
import torch
from omegaconf import OmegaConf

from vfdtorch.cli.arguments import for_hydra
from vfdtorch.cli.curves import Planner
from vfdtorch.cli.given import given_in
from vfdtorch.cli.hydra_internals import assignments, composing
from vfdtorch.cli.keys import LINK_KEYS, within
from vfdtorch.cli.launch import config_folder, request_of, short_errors
from vfdtorch.cli.unused import warn_of_unused
from vfdtorch.core.checks import InputError
from vfdtorch.network import Link


def build_link(*words: str, config_dir: str | Path | None = None) -> Link:
    """The link that these words give `vfdtorch evaluate`, with its weights. Unread keys are named.

    Args:
        *words: One for each override, such as "scheme=amplify" or "channel.inter_relay=0".
        config_dir: A folder with options of your own, as for `--config-dir`.

    Examples:
        >>> link = build_link("scheme=amplify", "power.relay_db=-3")
        >>> type(link.destination).__name__, link.power.relay_db
        ('Lmmse', -3.0)
    """
    for word in words:
        if not isinstance(word, str) or word.startswith("-"):
            raise InputError(f"build_link takes words such as 'scheme=crc', and not {word!r}")
    folder = None if config_dir is None else Path(config_dir).expanduser().absolute()
    if folder is not None and not folder.is_dir():
        raise InputError(f"config_dir: {folder} is no folder")
    with composing(config_folder(), folder), short_errors(), torch.random.fork_rng([]):
        config = hydra.compose("evaluate", for_hydra(list(words)), return_hydra_config=True)
        values = OmegaConf.masked_copy(config, [str(x) for x in config if x != "hydra"])
        request = request_of("evaluate", values, config.hydra)
        given = given_in(request)
        planned = Planner(request, given).curve({})
    if others := [
        x for x in assignments(request.overrides) if not within(x, (*LINK_KEYS, "experiment"))
    ]:
        warnings.warn(f"{', '.join(others)}: no effect on a link", stacklevel=2)
    warn_of_unused([x for x in given.keys if within(x, LINK_KEYS)], [planned], [], None)
    return planned.entry.link
