"""Lightning's precisions. They hold for training steps: validation counts as evaluation does."""

import copy
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor

from vfdtorch.core.checks import SettingError
from vfdtorch.core.identity import is_torch_layer
from vfdtorch.core.layers import around_calls
from vfdtorch.core.trees import map_tensors
from vfdtorch.network import Link
from vfdtorch.network.draws import Draws

_PRECISIONS = ("32-true", "64-true", "bf16-mixed", "16-mixed")
_HALVES = (torch.float16, torch.bfloat16)


def check_precision(precision: str) -> None:
    if precision not in _PRECISIONS:
        problem = f"cannot hold the link's complex signals. Use one of {', '.join(_PRECISIONS)}."
        raise SettingError("trainer.precision", precision, problem)


def doubled(draws: Draws) -> Draws:
    def widen(x: Tensor) -> Tensor:
        return (
            x
            if not (x.is_floating_point() or x.is_complex())
            else x.to(torch.promote_types(x.dtype, torch.float64))
        )

    return map_tensors(widen, draws)


@contextmanager
def mixed_in_layers(link: Link, device: torch.device) -> Iterator[None]:
    """Under autocast, only torch's layers compute in half precision, and they return single.

    The signal path needs that: it has complex numbers, parities and differences of large metrics.
    """
    with ExitStack() as stack:
        if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
            # A weight that was cast under `no_grad` and cached would later get no gradient.
            half = torch.get_autocast_dtype(device.type)
            mixed = partial(torch.autocast, device.type, half, cache_enabled=False)
            stack.enter_context(torch.autocast(device.type, enabled=False))
            for layer in filter(is_torch_layer, link.modules()):
                stack.enter_context(around_calls(layer, mixed))
                stack.enter_context(layer.register_forward_hook(lambda *call: _single(call[-1])))
        yield


def _single(out: Any) -> Any:
    if type(out) in (tuple, list):
        return type(out)(map(_single, out))
    return map_tensors(lambda x: x.float() if x.dtype in _HALVES else x, out)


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
