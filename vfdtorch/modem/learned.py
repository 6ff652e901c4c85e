"""A constellation with trained points."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from vfdtorch.core.checks import choice
from vfdtorch.core.identity import mark_as_built
from vfdtorch.core.tensors import power
from vfdtorch.modem.constellation import ORDERS, Constellation, usual


class LearnedConstellation(nn.Module, Constellation):
    """Trained points, which are always scaled to unit mean energy.

    Args:
        order: A power of two up to 256. It starts as `qam(order)`, or else as `psk(order)`.

    Examples:
        >>> round(LearnedConstellation(16).points.abs().square().mean().item(), 9)
        1.0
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
