"""`vfdtorch export`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from vfdtorch.cli.curves import Planner
from vfdtorch.cli.given import given_in
from vfdtorch.cli.keys import INPUT_PATHS, LINK_KEYS, within
from vfdtorch.cli.launch import Request
from vfdtorch.cli.links import LinkConfig
from vfdtorch.cli.typed import construct
from vfdtorch.cli.unused import warn_of_unused
from vfdtorch.core.backend import use_backend
from vfdtorch.core.checks import SettingError
from vfdtorch.core.files import make_folder
from vfdtorch.core.machine import checked_device, checked_threads
from vfdtorch.exporting import Export
from vfdtorch.report.arrays import check_suffix


@dataclass
class ExportConfig(LinkConfig):
    snr_db: float
    runs: int
    output: str

    def __post_init__(self) -> None:
        check_suffix("output", Path(self.output))
        if self.path.is_dir():
            raise SettingError("output", self.output, "is a folder, and must name a file.")

    @property
    def path(self) -> Path:
        return Path(self.output_dir).expanduser() / Path(self.output).expanduser()


def check(request: Request) -> tuple[ExportConfig, Export]:
    config: ExportConfig = construct(ExportConfig, request.config, "")
    _keep_inputs(request.config, config.path)
    device, given = checked_device(config.device), given_in(request)
    torch.set_num_threads(checked_threads(config.threads))
    planned = Planner(request, given).curve({})
    with use_backend(config.backend):
        plan = Export(planned.entry.link.to(device), config.snr_db, config.runs, config.seed)
    warn_of_unused([x for x in given.keys if within(x, LINK_KEYS)], [planned], [], None)
    return config, plan


def _keep_inputs(node: Any, output: Path, key: str = "") -> None:
    for name, value in node.items() if isinstance(node, dict) else ():
        if key and name in INPUT_PATHS and isinstance(value, str):
            path = Path(value).expanduser()
            if path.exists() and output.exists() and path.samefile(output):
                raise SettingError("output", str(output), f"would overwrite {key}{name}.")
        _keep_inputs(value, output, f"{key}{name}.")


def run(request: Request) -> None:
    config, plan = check(request)
    try:
        make_folder(config.path.parent)
    except SettingError as error:
        raise SettingError("output", config.output, f"its folder {error.problem}") from None
    with use_backend(config.backend):
        plan.write(config.path)
    size = config.path.stat().st_size / 1e6
    print(f"Wrote {plan.runs} runs at {plan.snr_db:g} dB to {config.path} ({size:.1f} MB)")
