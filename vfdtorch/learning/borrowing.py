"""Freeze the caller's link for a training, and restore all but the trained weights after it."""

from itertools import chain
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor, nn


class Loan:
    """Puts `trained` in training mode and freezes the rest of `link`, until `give_back`."""

    def __init__(self, link: nn.Module, trained: nn.Module) -> None:
        self._link, self._threads = link, torch.get_num_threads()
        self._modes = [(x, x.training) for x in link.modules()]
        self._tensors = {name: (x.data, x.requires_grad) for name, x in _tensors(link).items()}
        learned = {id(x) for x in _tensors(trained).values()}
        self._learned = {name for name, x in _tensors(link).items() if id(x) in learned}
        for parameter in link.parameters():
            if id(parameter) not in learned:
                parameter.requires_grad_(False)
        link.eval()
        trained.train()

    def give_back(self) -> None:
        for name, tensor in _tensors(self._link).items():
            if name in self._tensors:
                found, requires_grad = self._tensors[name]
                if (tensor.device, tensor.dtype) != (found.device, found.dtype):
                    tensor.grad = None
                    tensor.data = tensor.data.to(found) if name in self._learned else found
                if isinstance(tensor, nn.Parameter):
                    tensor.requires_grad_(requires_grad)
        for module, training in self._modes:
            module.training = training
        torch.set_num_threads(self._threads)


class Borrowing(Callback):
    """Restores the link after a fit. Only a callback has a hook for a fit that raises an error."""

    def __init__(self) -> None:
        self._loan: Loan | None = None

    def setup(self, trainer: Trainer, module: Any, stage: str) -> None:
        self._loan = Loan(module.link, module.trained)

    def teardown(self, *_: Any, **__: Any) -> None:
        if self._loan is not None:
            self._loan.give_back()
        self._loan = None

    def on_exception(self, *_: Any, **__: Any) -> None:
        self.teardown()


def _tensors(module: nn.Module) -> dict[str, Tensor]:
    return dict(chain(module.named_parameters(), module.named_buffers()))
