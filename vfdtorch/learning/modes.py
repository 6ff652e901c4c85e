"""Run a part in training mode only in the calls that record a gradient.

Other calls run it as an evaluation does, and do not update its BatchNorm statistics.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import nn

from vfdtorch.core.layers import around_calls


@contextmanager
def evaluating(parts: Iterable[Any]) -> Iterator[None]:
    """Puts those of `parts` that are modules in eval mode for the time being."""
    found = [x for part in parts if isinstance(part, nn.Module) for x in part.modules()]
    training = [x for x in found if x.training]
    for module in training:
        module.training = False
    try:
        yield
    finally:
        for module in training:
            module.training = True


@contextmanager
def training_only_with_gradients(trained: nn.Module) -> Iterator[None]:
    """Any call under `no_grad` of `trained`, or of a module in it, runs in eval mode."""
    with ExitStack() as stack:
        for module in trained.modules():
            mode = lambda x=module: evaluating([] if torch.is_grad_enabled() else [x])  # noqa: E731
            stack.enter_context(around_calls(module, mode))
        yield
