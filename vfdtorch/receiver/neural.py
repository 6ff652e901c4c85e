"""The data-aided estimator unfolded, with a small network in each step."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d

from vfdtorch.channel import Impairments, MobileChannel, Multipath, Ofdm, Oscillator
from vfdtorch.channel.state import Belief
from vfdtorch.core.checkpoints import shipped_variant
from vfdtorch.core.checks import integer
from vfdtorch.core.identity import mark_as_built
from vfdtorch.core.layers import level
from vfdtorch.core.tensors import power
from vfdtorch.receiver.data_aided import DataAided, information_of, pilots_of, stepped

POOL = 16  # Symbols to one position of the network.
FEATURES, OUTPUTS = 7, 3  # For each of the two gains.


class NeuralEstimator(DataAided):
    """A deep-unfolded channel estimator: `DataAided` with a 1-D CNN in each EM step.

    Each step's network corrects the samples' scores and the error variances of both channel gains.
    Its inputs are the scores, averaged over groups of 16 symbols and derotated by the estimate's
    phase, the gains' levels, and their distance from the pilots' estimates. The entries of
    `networks` map [slots, 14, groups] to [slots, 6, groups].

    Before training it computes the same as `DataAided`. In training, the derivative of a score by
    its gain is approximated by minus the mean Fisher information.

    Args:
        steps: The number of EM steps, each with its own network, from 1 to 100.
        uses_decoder: Whether to estimate again in each further receiver iteration, with the
            decoder's extrinsic LLRs as priors.
        hidden: The number of channels in each of the two hidden layers, from 1 to 1024.

    Examples:
        On a mobile channel the pretrained estimator is more accurate than the pilots alone.

        >>> from vfdtorch import Link, load_weights
        >>> from vfdtorch.channel import MobileChannel
        >>> def squared_error(estimator):
        ...     link = Link(channel=MobileChannel(), estimator=estimator, frames=1)
        ...     draws = link.draw(snr_db=6.0, runs=16)
        ...     symbols = link.transmit(draws)
        ...     estimate = link.reception(draws, symbols, symbols).source_gain[:, 0].detach()
        ...     true = draws.gains.by_name().direct.true[:, 0, 0]
        ...     return float((estimate - true).abs().square().mean())
        >>> squared_error(load_weights(NeuralEstimator())) < squared_error(None) / 2
        True
    """

    training_recipe: ClassVar = {
        "frames": 4,  # The relays' slots run one by one, and add nothing to the gradient.
        "channel.inter_relay": 0.01,
        "train.objective": "end_to_end",
        "train.snr_db": [0.0, 6.0],
        "train.batch_runs": 24,
        "train.steps_per_epoch": 100,
        "train.learning_rate": 0.002,
        "train.decay_per_epoch": 0.55,
        "validation.snr_db": [3.0, 6.0],
        "validation.runs": 384,
        "trainer.max_epochs": 4,
    }

    def __init__(self, steps: int = 4, uses_decoder: bool = True, hidden: int = 16) -> None:
        super().__init__(steps, uses_decoder)
        self.hidden = integer("hidden", hidden, 1, 1024)
        self.networks = nn.ModuleList(_network(self.hidden) for _ in range(self.steps))
        mark_as_built(self)

    def trained_on(self, link: Any) -> dict[str, Any]:
        if shipped_variant(self) == "ofdm":
            rotating = Impairments(oscillator=Oscillator())
            home = {"impairments": rotating, "channel": Multipath(), "waveform": Ofdm()}
            return home | {"modulation": None}
        return {"impairments": None, "modulation": None, "channel": MobileChannel()}

    def step(self, step: int, beliefs: list[Belief], found: Sequence[Tensor]) -> list[Belief]:
        with torch.no_grad():
            views = list(map(_view, beliefs, found))
        features = torch.cat([x.features for x in views], -2)
        out = self.networks[step](features.flatten(0, -3)).to(features.dtype)
        corrections = out.unflatten(0, features.shape[:-2]).chunk(2, -2)
        return list(map(_corrected_step, beliefs, found, views, corrections))


class _View(NamedTuple):
    """The network's input features for one channel gain, and the scale of its output."""

    features: Tensor  # [..., antennas, features, pools]
    unit: Tensor  # A typical pooled score, with the phase of the gain.
    information: Tensor


def _corrected_step(belief: Belief, score: Tensor, view: _View, correction: Tensor) -> Belief:
    (along, across, doubt), symbols = correction.unbind(-2), score.shape[-1]
    pull = _unpooled(torch.complex(along, across) * view.unit, symbols)
    if belief.gain.requires_grad:  # Zero, with the score's mean slope as its gradient.
        pull = pull - view.information * (belief.gain - belief.gain.detach())
    belief = stepped(belief, score + pull, view.information)
    factor = _unpooled(doubt.mean(-2, keepdim=True).clamp(-4, 4).exp(), symbols)
    return belief._replace(error_var=belief.error_var * factor)


def _network(hidden: int) -> nn.Sequential:
    last = nn.Conv1d(hidden, 2 * OUTPUTS, 1)
    for tensor in last.parameters():
        nn.init.zeros_(tensor)
    first, second = (nn.Conv1d(x, hidden, 5, padding=2) for x in (2 * FEATURES, hidden))
    return nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), last)


def _view(belief: Belief, score: Tensor) -> _View:
    symbols, pilots, information = score.shape[-1], pilots_of(belief), information_of(score)

    def sampled(x: Tensor) -> Tensor:
        """A smooth quantity, in the middle of each pool."""
        middles = torch.arange(POOL // 2, symbols + POOL // 2, POOL, device=x.device)
        return x.index_select(-1, middles.clamp(max=x.shape[-1] - 1))

    gain, error_var = sampled(belief.gain), sampled(pilots.span.spread(pilots.variance)) + 1e-12
    phase, size = gain.sgn(), (information / POOL + 1e-20).sqrt()
    pull = torch.complex(_pooled(score.real), _pooled(score.imag)) * phase.conj() / size
    moved = (gain - sampled(pilots.first_gain())) * phase.conj() / error_var.sqrt()
    levels = (power(gain), 100 * error_var, 30 * _pooled(power(score)))
    features = [pull.real, pull.imag, moved.real / 2, moved.imag / 2, *map(level, levels)]
    stacked = torch.stack(torch.broadcast_tensors(*features), -2).clamp(-8, 8)
    return _View(stacked, phase * size, information)


def _pooled(x: Tensor) -> Tensor:
    width = min(POOL, x.shape[-1])
    return avg_pool1d(x.flatten(0, -2), width, ceil_mode=True).unflatten(0, x.shape[:-1])


def _unpooled(x: Tensor, symbols: int) -> Tensor:
    return x.unsqueeze(-1).expand(*x.shape, POOL).flatten(-2)[..., :symbols]
