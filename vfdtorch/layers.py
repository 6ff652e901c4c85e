"""Pieces that the learned selectors and the learned destination share."""

import torch
from torch import Tensor, nn


def zero_output_network(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """A small MLP that starts as zero, and so as no correction to an analytic rule."""
    last = nn.Linear(hidden, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, hidden), nn.Tanh(), last)


def level(ratio: Tensor) -> Tensor:
    """A power ratio as a feature. It saturates, so SNRs past the training range are not new."""
    return torch.tanh(ratio.clamp(min=1e-6).log() / 4) * 2
