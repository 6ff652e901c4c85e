"""Find the parameters that a loss depends on, and warn of those that get no gradient."""

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor, nn

_WATCHED_STEPS = 10
# Behind a layer that starts at zero, the first gradients are zero by design.
_STEPS_TO_WAKE = 3
_MOST_NAMED = 6


def reached(loss: Tensor, modules: Sequence[nn.Module]) -> list[nn.Parameter]:
    """The modules' parameters that the loss was computed from."""
    waiting, seen, leaves = [loss.grad_fn], set(), set()
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            leaves.add(id(getattr(node, "variable", None)))
            waiting += [earlier for earlier, _ in node.next_functions]
    return [x for x in nn.ModuleList(modules).parameters() if id(x) in leaves]


def only_for(loss: Tensor, modules: Sequence[nn.Module]) -> Tensor:
    """The same value, with a gradient for these modules alone."""
    return _OnlyFor.apply([loss], *reached(loss, modules))


class _OnlyFor(torch.autograd.Function):
    """Differentiates in the backward pass, so that the loss scale of 16-mixed takes part."""

    @staticmethod
    def forward(ctx: Any, hidden: list[Tensor], *parameters: Tensor) -> Tensor:
        ctx.loss, ctx.parameters = hidden[0], parameters
        return hidden[0].detach().clone()

    @staticmethod
    def backward(ctx: Any, *scale: Tensor) -> Any:
        options: dict[str, Any] = {"retain_graph": True, "allow_unused": True}
        return None, *torch.autograd.grad(ctx.loss, ctx.parameters, scale, **options)


class GradientWatch(Callback):
    """Names the parts and the parameters that the first steps of a fit gave no gradient."""

    def __init__(self) -> None:
        self.on_train_start()

    def on_train_start(self, *_: Any) -> None:
        self._steps, self._had_rate = 0, False
        self._reached: set[int] = set()
        self._pushed: set[int] = set()

    def on_before_optimizer_step(self, trainer: Trainer, module: Any, optimizer: Any) -> None:
        self._steps += 1
        self._had_rate = self._had_rate or any(x.get("lr", 1) for x in optimizer.param_groups)
        if self._steps > _WATCHED_STEPS:
            return
        for parameter in module.trained.parameters():
            if parameter.grad is not None:
                self._reached.add(id(parameter))
                if id(parameter) not in self._pushed and parameter.grad.any():
                    self._pushed.add(id(parameter))
        if self._steps == _WATCHED_STEPS:
            self._report(trainer, module)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if 0 < self._steps < _WATCHED_STEPS:
            self._report(trainer, module)
        if self._steps and not self._had_rate and trainer.is_global_zero:
            warnings.warn(
                "nothing was learned: the learning rate was 0 at every step", stacklevel=1
            )

    def _report(self, trainer: Trainer, module: Any) -> None:
        if not trainer.is_global_zero:
            return
        span = "the first step" if self._steps == 1 else f"the first {self._steps} steps"
        served = self._pushed if self._steps >= _STEPS_TO_WAKE else self._reached
        for part, held in module.trained_parts.items():
            own = {name: id(x) for name, x in held.named_parameters() if x.requires_grad}
            title = f"the {part}, {type(held).__name__},"
            if self._pushed.isdisjoint(own.values()):
                cause = f"its gradient was zero in {span}. {_flat_because(part, module)}"
                warnings.warn(f"{title} learns nothing: {cause}", stacklevel=1)
            elif left := [name for name, x in own.items() if x not in served]:
                more = f" and {len(left) - _MOST_NAMED} more" if len(left) > _MOST_NAMED else ""
                names = ", ".join(left[:_MOST_NAMED]) + more
                warnings.warn(f"{title} got no gradient for {names} in {span}", stacklevel=1)


def _flat_because(part: str, module: Any) -> str:
    known = not any(x.pilots or x.pilot_groups(1) for x in module.channels)
    if part == "estimator" and known:
        return "The receivers know the gains: set channel.pilots, or use channel=mobile."
    return "The loss is flat in its parameters on this link, at the SNRs of train.snr_db."
