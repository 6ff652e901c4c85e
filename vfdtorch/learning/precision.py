"""Lightning's precisions. They hold for training steps: validation counts as evaluation does."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from vfdtorch.core.checks import SettingError
from vfdtorch.core.trees import map_tensors
from vfdtorch.network import Link
from vfdtorch.network.draws import Draws

_PRECISIONS = ("32-true", "64-true", "bf16-mixed", "16-mixed")


def check_precision(precision: str) -> None:
    if precision not in _PRECISIONS:
        problem = f"cannot hold the link's complex signals. Use one of {', '.join(_PRECISIONS)}."
        raise SettingError("trainer.precision", precision, problem)


def doubled(draws: Draws) -> Draws:
    def widen(x: Tensor) -> Tensor:
        return x if x is draws.bits else x.to(torch.promote_types(x.dtype, torch.float64))

    return map_tensors(widen, draws)


@contextmanager
def single_precision(link: Link, dtype: object, device: torch.device) -> Iterator[Link]:
    """`link`, whose weights are of `dtype`, as an evaluation of its checkpoint would run it."""
    default = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        with torch.autocast(device.type, enabled=False):
            yield copy.deepcopy(link).float() if dtype == torch.float64 else link
    finally:
        torch.set_default_dtype(default)
