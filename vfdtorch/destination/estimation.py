"""Estimates of how a relay behaved in a frame, from the received signal alone."""

import torch
from torch import Tensor

from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.receiver.mixture import mixture_weight as mixture_weight
from vfdtorch.receiver.mixture import posterior as posterior


@elementwise()
def disagreement(own: Tensor, relayed: Tensor) -> Tensor:
    """The evidence that the relay sent the wrong bit, from two independent LLRs of that bit."""
    a, b = own.clamp(-30.0, 30.0).exp(), relayed.clamp(-30.0, 30.0).exp()
    return ((a + b) / (1 + a * b)).log()


@elementwise()
def through_errors(llr: Tensor, error_rate: Tensor) -> Tensor:
    """An LLR after a channel that flips the bit with that probability."""
    ratio = llr.clamp(-30.0, 30.0).exp()
    kept = 1 - error_rate
    return ((kept * ratio + error_rate) / (kept + error_rate * ratio)).log()


def constant(value: float, like: Tensor) -> Tensor:
    """A per-frame value, [..., 1], for frames shaped as `like`."""
    return torch.full_like(like[..., :1], value)
