"""One training batch, as a loss sees it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from vfdtorch._released.decoder_input import first_decoder_input
from vfdtorch.core.checks import InputError
from vfdtorch.core.part import overrides
from vfdtorch.destination import Destination, Reception
from vfdtorch.learning.data import Training
from vfdtorch.learning.gating import gated_reception
from vfdtorch.learning.modes import evaluating
from vfdtorch.network import Draws, Link, Relayed
from vfdtorch.relay import Observation

# The parts that a gradient reaches through what the relays send.
_UPSTREAM = {"selector", "relay", "modulation", "relay_modulation"}


@dataclass
class Trace:
    """Records each slot's observation and scores, while the relays make hard selections."""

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


@dataclass
class Batch:
    """The runs of one training step, which a loss maps to a scalar tensor.

    Each stage of the link runs when one of its results is first read, so a loss pays only for what
    it uses.

    Attributes:
        link: The link, which includes the parts in training.
        draws: The bits, channel gains and noise of the runs. The true information bits are
            `draws.bits`, [runs, frames, k].
        parts: The names of the parts in training, such as `("selector",)`.
        training: The training's settings, which a config has under `train`.
        random: A NumPy generator that is seeded for this step.

    Examples:
        A loss of your own: the cross-entropy of the information bits falls as the SNR rises.

        >>> import torch
        >>> from vfdtorch import Link
        >>> def cross_entropy(batch):
        ...     signs = 1 - 2.0 * batch.draws.bits
        ...     return torch.nn.functional.softplus(-signs * batch.info_llr).mean()
        >>> link = Link(frames=2)
        >>> low, high = (Batch(link, link.draw(x, runs=2), ("destination",)) for x in (-10, 30))
        >>> float(cross_entropy(low)) > 0.3, float(cross_entropy(high)) < 0.01
        (True, True)
    """

    link: Link
    draws: Draws
    parts: tuple[str, ...]
    training: Training = field(default_factory=Training)
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    @cached_property
    def channel_bits(self) -> Tensor:
        """The true coded bits, [runs, frames, n]."""
        return self.link.code.encode(self.draws.bits)

    @cached_property
    def symbols(self) -> Tensor:
        """The source's symbols, [runs, frames, m]."""
        return self.link.transmit(self.draws)

    @cached_property
    def _relaying(self) -> tuple[Relayed, Trace]:
        trace, symbols = Trace(), self.symbols
        followed = torch.is_grad_enabled() and bool(_UPSTREAM & set(self.parts))
        others = [self.link.part(x) for x in self.parts if x not in _UPSTREAM]
        with torch.set_grad_enabled(followed), evaluating(others):
            return self.link.run_relays(self.draws, symbols, trace), trace

    @property
    def observations(self) -> list[Observation]:
        """The relays' `Observation` of each frame. It is empty for `Perfect` and `Direct`."""
        return self._relaying[1].seen

    @property
    def relayed(self) -> Relayed:
        """The signal that the relays sent, with hard decisions on which symbols to forward."""
        return self._relaying[0]

    @cached_property
    def scores(self) -> Tensor:
        """The selector's scores, [runs, frames, m]. A score of at least 0 is forwarded."""
        if not self.observations:
            raise InputError(
                f"{type(self.link.selector).__name__} gives no scores to train on, since it "
                "forwards nothing that a relay has received"
            )
        scores = self._relaying[1].scores
        if "selector" in self.parts and torch.is_grad_enabled() and not scores.requires_grad:
            raise InputError(
                f"{type(self.link.selector).__name__} cannot be trained: it must return scores "
                "that depend on its parameters, not a mask"
            )
        return scores

    @property
    def right(self) -> Tensor:
        """The mask of the relay's symbols that equal the source's, [runs, frames, m]."""
        return self._relaying[1].right

    @cached_property
    def reception(self) -> Reception:
        """The destination's received signal.

        If the selector is in training, each symbol counts as forwarded with the probability
        sigmoid(score), so that a gradient reaches the scores.
        """
        if "selector" not in self.parts:
            return self.link.reception(self.draws, self.symbols, self.relayed.signal)
        gate, slots = torch.sigmoid(self.scores), self.observations
        offered = torch.stack([self.link.relay.waveform(seen) for seen in slots], 1)
        return gated_reception(self.link, self.draws, self.symbols, offered, gate)

    @cached_property
    def info_llr(self) -> Tensor:
        """The destination's LLRs of the information bits, [runs, frames, k]."""
        if "selector" in self.parts:
            return self.link.decide(self.reception).info
        return self.link.receive(self.draws, self.symbols, self.relayed.signal).info

    @cached_property
    def channel_llr(self) -> Tensor:
        """The destination's LLRs of the coded bits before any decoding, [runs, frames, n]."""
        destination = self.link.destination
        if overrides(destination, Destination, "forward"):
            return first_decoder_input(destination, self.reception)
        return destination.combine(self.reception).llr  # type: ignore[operator]

    def for_parts(self, *parts: str) -> "Batch":
        """Return the same runs with only these parts in training. The relays do not run again."""
        other = replace(self, parts=parts)
        vars(other).update(symbols=self.symbols, _relaying=self._relaying)
        return other
