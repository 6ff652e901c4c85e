"""The losses."""

from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn.functional import softplus

from vfdtorch.core.checks import InputError
from vfdtorch.learning.data import Training
from vfdtorch.learning.gating import gated_reception
from vfdtorch.network import Link
from vfdtorch.network.draws import Draws
from vfdtorch.relay import Observation


@dataclass
class Trace:
    """Records the slots of a batch, in which each relay meets the other's hard choices."""

    seen: list[Observation] = field(default_factory=list)
    _scores: list[Tensor] = field(default_factory=list)
    _right: list[Tensor] = field(default_factory=list)

    def __call__(self, seen: Observation, scores: Tensor, right: Tensor) -> None:
        self.seen.append(seen)
        self._scores.append(scores)
        self._right.append(right)

    @property
    def scores(self) -> Tensor:
        return torch.stack(self._scores, 1)

    @property
    def right(self) -> Tensor:
        return torch.stack(self._right, 1)


def batch_loss(link: Link, draws: Draws, part: str, training: Training) -> Tensor:
    """The loss that trains `part`, "selector" or "destination"."""
    trace, symbols = Trace(), link.transmit(draws)
    with torch.set_grad_enabled(part == "selector" and torch.is_grad_enabled()):
        signal = link.run_relays(draws, symbols, trace).signal
    if part == "selector":
        scores = trace.scores
        if torch.is_grad_enabled() and not scores.requires_grad:
            raise InputError(
                f"{type(link.selector).__name__} cannot be trained: it must return scores that "
                "depend on its parameters, not a mask"
            )
        if training.objective == "classification":
            return classification_loss(scores, trace.right, training)
        offered = torch.stack([link.relay.waveform(seen) for seen in trace.seen], 1)
        reception = gated_reception(link, draws, symbols, offered, torch.sigmoid(scores))
        info = link.decide(reception).info
    else:
        info = link.receive(draws, symbols, signal).info
    # The soft error count. Cross-entropy would be ruled by a few confidently wrong frames.
    return torch.sigmoid(-info * (1 - 2.0 * draws.bits) / 2).mean()


def classification_loss(scores: Tensor, right: Tensor, training: Training) -> Tensor:
    against = torch.where(right, -scores, scores)
    cost = softplus(against) if training.loss == "cross_entropy" else torch.sigmoid(against)
    return (cost * torch.where(right, 1.0, training.wrong_weight)).mean()
