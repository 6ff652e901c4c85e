"""Pieces that the learned parts and their training share."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from torch import Tensor, nn


def trainable(module: object) -> bool:
    return isinstance(module, nn.Module) and any(x.requires_grad for x in module.parameters())


@contextmanager
def around_calls(
    module: nn.Module, context: Callable[[], AbstractContextManager[Any]]
) -> Iterator[None]:
    """Inside this context, each call of `module` runs inside a new `context()`."""
    entered: list[AbstractContextManager[Any]] = []

    def enter(*_: Any) -> None:
        entered.append(context())
        entered[-1].__enter__()

    def leave(*_: Any) -> None:
        if entered:
            entered.pop().__exit__(None, None, None)

    try:
        with (
            module.register_forward_pre_hook(enter),
            module.register_forward_hook(leave, prepend=True, always_call=True),
        ):
            yield
    finally:
        while entered:  # Torch calls no hook after a KeyboardInterrupt.
            leave()


def zero_output_network(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """A small MLP that starts as zero, and so as no correction to an analytic rule."""
    last = nn.Linear(hidden, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, hidden), nn.Tanh(), last)


def level(ratio: Tensor) -> Tensor:
    """A power ratio as a network input: (dB - 10) / 10, clipped at -20 dB and about 45 dB."""
    return ratio.clamp(1e-2, 3e4).log10() - 1
