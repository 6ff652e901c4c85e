"""A kernel and its backward pass as a pair of torch operators, with autograd."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from vfdtorch.core.backend import (
    is_traced,
    is_transformed,
    needs_gradient,
    resolved,
    self_check,
    use_backend,
)
from vfdtorch.core.identity import digest
from vfdtorch.core.selfcheck import KernelError


@dataclass
class Operator:
    """`torch.ops.vfdtorch.<name>` and `<name>_backward`, which run the module `kernels.<name>`.

    That module has `forward(settings, *inputs)` and
    `backward(settings, gradients, needs, *inputs)`. An input may be None. `settings` is all that
    is not a tensor, and needs a stable repr.

    Attributes:
        inputs: Their names.
        outputs: Their number.
        shapes: (settings, *inputs) -> empty tensors like the outputs.
        definition: (settings, *inputs) -> the outputs, by torch ops. It serves higher derivatives.
    """

    name: str
    inputs: Sequence[str]
    outputs: int
    shapes: Callable[..., Sequence[Tensor]]
    definition: Callable[..., Sequence[Tensor]]
    _keys: dict[Hashable, str] = field(default_factory=dict)
    _settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        inputs = ", ".join(f"Tensor? {name}" for name in self.inputs)
        gradients = ", ".join(f"Tensor? gradient{i}" for i in range(self.outputs))
        outputs = ", ".join(["Tensor"] * self.outputs)
        self.forward = _define(self.name, f"(str key, {inputs}) -> ({outputs})", self._forward)
        schema = f"(str key, bool[] needs, {gradients}, {inputs}) -> Tensor[]"
        self.backward = _define(f"{self.name}_backward", schema, self._backward)
        self.forward.register_fake(lambda key, *x: _packed(self.shapes(self._settings[key], *x)))
        self.backward.register_fake(self._backward_shapes)
        self.forward.register_autograd(self._differentiate, setup_context=_save)

    def __call__(self, settings: Hashable, *inputs: Tensor | None) -> Sequence[Tensor]:
        try:
            if needs_gradient(*inputs) or is_traced(*inputs):
                out = self.forward(self.key(settings), *inputs)
                return [out] if self.outputs == 1 else out
            return self._kernel().forward(settings, *inputs)  # The dispatcher would only add time.
        except KernelError as error:
            self_check.survive(self.name, error)
            return self.definition(settings, *inputs)

    def key(self, settings: Hashable) -> str:
        """The text that stands for `settings` in a call of the operator."""
        if settings not in self._keys:
            self._keys[settings] = key = digest(repr(settings))
            self._settings[key] = settings
        return self._keys[settings]

    def _kernel(self) -> Any:
        return import_module(f"vfdtorch.kernels.{self.name}")

    def _forward(self, key: str, *inputs: Tensor | None) -> Any:
        return _packed(self._kernel().forward(self._settings[key], *inputs))

    def _backward(self, key: str, needs: list[bool], *tensors: Any) -> list[Tensor]:
        gradients, inputs = tensors[: self.outputs], tensors[self.outputs :]
        found = self._kernel().backward(self._settings[key], gradients, needs, *inputs)
        return [x.contiguous() for x, need in zip(found, needs, strict=True) if need]

    def _backward_shapes(self, key: str, needs: list[bool], *tensors: Any) -> list[Tensor]:
        inputs = tensors[self.outputs :]
        return [x.new_empty(x.shape) for x, need in zip(inputs, needs, strict=True) if need]

    def _differentiate(self, context: Any, *gradients: Tensor | None) -> tuple[Any, ...]:
        inputs, needs = context.saved_tensors, list(context.needs_input_grad[1:])
        if all(x is None for x in gradients):
            return (None,) * (1 + len(needs))
        if torch.is_grad_enabled() or is_transformed(*gradients):
            found = iter(self._by_definition(context.key, needs, gradients, inputs))
        else:
            try:
                with use_backend(context.backend):  # Autograd may be on another thread.
                    found = iter(self.backward(context.key, needs, *gradients, *inputs))
            except KernelError as error:
                self_check.survive(self.name, error)
                found = iter(self._by_definition(context.key, needs, gradients, inputs))
        return None, *(next(found) if need else None for need in needs)

    def _by_definition(
        self, key: str, needs: list[bool], gradients: Sequence[Any], inputs: Sequence[Any]
    ) -> Sequence[Tensor | None]:
        higher = torch.is_grad_enabled()
        with torch.enable_grad():
            # Views, so that a tensor that is given twice, or feeds another input, counts once.
            inputs = [x if x is None else x.view_as(x) for x in inputs]
            outputs = self.definition(self._settings[key], *inputs)
        pairs = zip(outputs, gradients, strict=True)
        used = {out: g for out, g in pairs if g is not None and out.requires_grad}
        wanted = [x for x, need in zip(inputs, needs, strict=True) if need]
        return torch.autograd.grad(
            list(used), wanted, list(used.values()), create_graph=higher, allow_unused=True
        )


def _packed(outputs: Sequence[Tensor]) -> Any:
    return outputs[0] if len(outputs) == 1 else tuple(outputs)


def _define(name: str, schema: str, call: Callable[..., Any]) -> Any:
    return torch.library.custom_op(f"vfdtorch::{name}", call, mutates_args=(), schema=schema)


def _save(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.key, ctx.backend = inputs[0], resolved()
    ctx.save_for_backward(*inputs[1:])
    ctx.set_materialize_grads(False)
