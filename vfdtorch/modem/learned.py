"""A constellation with trained points."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from vfdtorch.core.checks import choice
from vfdtorch.core.identity import mark_as_built
from vfdtorch.core.tensors import power
from vfdtorch.modem.constellation import ORDERS, Constellation, usual


class LearnedConstellation(nn.Module, Constellation):
    """A constellation with trainable points, for geometric shaping.

    The parameter `coordinates`, [order, 2], holds the real and imaginary parts. `points` always
    scales them to unit mean energy.

    Args:
        order: The number of points, which is a power of two from 2 to 256. They start as
            `qam(order)`, or as `psk(order)` for an order that `qam` does not have.

    Examples:
        Gradient descent on a union bound of the error rate restores a distorted QPSK, whose minimum
        distance is sqrt(2).

        >>> learned = LearnedConstellation(4)
        >>> learned.coordinates.data[0] = torch.tensor([1.0, -0.2])
        >>> for _ in range(60):
        ...     distances = torch.pdist(torch.view_as_real(learned.points))
        ...     bound = torch.exp(-(distances**2)).sum()
        ...     learned.coordinates.data -= 0.3 * torch.autograd.grad(bound, learned.coordinates)[0]
        >>> round(distances.min().item(), 2)
        1.41
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    training_recipe: ClassVar = {
        "channel.inter_relay": 1.0,
        "train.snr_db": [10.0, 20.0],
        "train.batch_runs": 16,
        "validation.snr_db": [14.0, 18.0],
        "validation.runs": 128,
        "trainer.max_epochs": 4,
    }

    def __init__(self, order: int = 16) -> None:
        super().__init__()
        object.__setattr__(self, "order", int(choice("order", order, ORDERS)))
        self.coordinates = nn.Parameter(torch.view_as_real(usual(self.order).points).float())
        mark_as_built(self)

    @property
    def points(self) -> Tensor:
        raw = torch.view_as_complex(self.coordinates.double())
        return raw / power(raw).mean().sqrt()

    @property
    def values(self) -> tuple[complex, ...]:
        return tuple(self.points.tolist())
