"""Pieces that the learned selectors and the learned destination share."""

from torch import Tensor, nn


def trainable(module: object) -> bool:
    return isinstance(module, nn.Module) and any(x.requires_grad for x in module.parameters())


def zero_output_network(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """A small MLP that starts as zero, and so as no correction to an analytic rule."""
    last = nn.Linear(hidden, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, hidden), nn.Tanh(), last)


def level(ratio: Tensor) -> Tensor:
    """A power ratio as a feature, in steps of 10 dB about 10 dB. It stops at -20 and 45 dB."""
    return ratio.clamp(1e-2, 3e4).log10() - 1
