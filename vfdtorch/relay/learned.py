"""Selectors with trained parameters. Their scores are logits of a smooth gate."""

import math
import warnings
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from vfdtorch.core.checks import SettingError, choice, flag, integer, number
from vfdtorch.core.identity import mark_as_built
from vfdtorch.core.layers import zero_output_network
from vfdtorch.relay.features import FEATURE_COUNTS, STATE_FEATURES, link_state, symbol_features
from vfdtorch.relay.observation import Observation
from vfdtorch.relay.selectors import Selector

_GATE_WIDTH = 0.1  # In units of log deviation.
_PAPERS_LINK = dict.fromkeys(("impairments", "modulation", "channel", "protocol", "waveform"))


class LearnedThreshold(Selector):
    """The square-deviation selector with a trained threshold epsilon.

    With `state_dependent`, a small network sets the threshold of each frame from the relay's SNR,
    its interference level, two SINRs and the share of symbols that the other relay sent. Otherwise
    the threshold is one number.

    It maps an `Observation` to the scores `10 ln(epsilon / deviation)`, [runs, m]. A symbol with a
    score of at least 0 is forwarded.

    Args:
        epsilon: The threshold before training, above 0 and relative to unit symbol energy.
        state_dependent: Whether a network adapts the threshold to each frame.
        hidden: The number of units in the network's hidden layer, from 1 to 4096.

    Examples:
        At 0 dB, its pretrained weights forward fewer wrong symbols than its initial ones.

        >>> from vfdtorch import Link, load_weights
        >>> def wrong_symbols(selector):
        ...     link = Link(selector, frames=4)
        ...     draws = link.draw(snr_db=0.0, runs=16)
        ...     return int(link.run_relays(draws, link.transmit(draws)).wrong.sum())
        >>> wrong_symbols(load_weights(LearnedThreshold())) < wrong_symbols(LearnedThreshold())
        True
    """

    # The gate loss alone would forward every reliable symbol, and so raise the interference at the
    # other relay. The measured BER accounts for that.
    training_recipe: ClassVar = {
        "channel.inter_relay": [1.0, 1.0, 0.01, 0.0],
        "train.loss": "gate",
        "train.wrong_weight": 100.0,
        "train.measured_weight": 600.0,
        "train.snr_db": [9.0, 30.0],
        "train.faded_snr_db": 8.0,
        "train.batch_runs": 48,
        "train.learning_rate": 0.03,
        "train.decay_per_epoch": 0.75,
        "validation.snr_db": [9.0, 21.0],
        "validation.runs": 512,
        "validation.importance_sampling": None,
    }

    def __init__(
        self, epsilon: float = 0.25, state_dependent: bool = True, hidden: int = 16
    ) -> None:
        super().__init__()
        start = math.log(number("epsilon", epsilon, 0, above=True))
        self.log_epsilon = nn.Parameter(torch.tensor(start))
        self.state_dependent = flag("state_dependent", state_dependent)
        self.hidden = hidden = integer("hidden", hidden, 1, 4096)
        self.network = zero_output_network(STATE_FEATURES, hidden, 1) if state_dependent else None
        if not state_dependent and hidden != 16:
            warnings.warn("hidden has no effect without state_dependent", stacklevel=2)
        mark_as_built(self)

    def unread_keys(self, link: Any) -> dict[str, str]:
        unread = {".epsilon": "the trained weights replace it"}
        if not self.state_dependent:
            unread[".hidden"] = "state_dependent=false has no network"
        return unread if type(self) is LearnedThreshold else {}

    def trained_on(self, link: Any) -> dict[str, Any]:
        return _PAPERS_LINK

    def threshold(self, seen: Observation) -> Tensor:
        """Return the threshold epsilon of each run's frame, [runs, 1]."""
        if self.network is None:
            return self.log_epsilon.exp().expand(seen.other_share.shape)
        return (self.log_epsilon + self.network(link_state(seen))).exp()

    def forward(self, seen: Observation) -> Tensor:
        return (self.threshold(seen).log() - seen.deviation.clamp(min=1e-12).log()) / _GATE_WIDTH


class NeuralSelector(Selector):
    """A neural selector, which scores each symbol from features of the relay's received signal.

    The features are the square deviation, the SNR and SINRs, and the agreement of the detector's
    and the decoder's LLRs with the bits to be forwarded. It maps an `Observation` to scores,
    [runs, m]. A symbol with a score of at least 0 is forwarded.

    Args:
        features: "local" takes 24 features that the paper's relay can compute. "joint" adds 15 from
            joint detection, which needs the phase of the inter-relay gain.
        architecture: "mlp" scores each symbol from its own features. "conv" is a 1-D convolutional
            network over neighbouring symbols.
        hidden: The number of units in each hidden layer, from 1 to 1024.
        layers: The number of hidden layers, from 1 to 32.
        kernel_size: The number of symbols that each layer of a "conv" spans, odd and from 1 to 255.

    Examples:
        At 0 dB, its pretrained weights forward fewer wrong symbols than the paper's rule.

        >>> from vfdtorch import Link, load_weights
        >>> from vfdtorch.relay import SquareDeviation
        >>> def wrong_symbols(selector):
        ...     link = Link(selector, frames=4)
        ...     draws = link.draw(snr_db=0.0, runs=16)
        ...     return int(link.run_relays(draws, link.transmit(draws)).wrong.sum())
        >>> wrong_symbols(load_weights(NeuralSelector())) < wrong_symbols(SquareDeviation())
        True
    """

    reads_decoder_llr = True
    training_recipe: ClassVar = {"trainer.max_epochs": 6}

    def __init__(
        self,
        features: str = "joint",
        architecture: str = "mlp",
        hidden: int = 32,
        layers: int = 2,
        kernel_size: int = 5,
    ) -> None:
        super().__init__()
        self.features = choice("features", features, FEATURE_COUNTS)
        self.architecture = choice("architecture", architecture, ("mlp", "conv"))
        self.hidden = hidden = integer("hidden", hidden, 1, 1024)
        self.layers = layers = integer("layers", layers, 1, 32)
        if (kernel_size := integer("kernel_size", kernel_size, 1, 255)) % 2 == 0:
            raise SettingError("kernel_size", kernel_size, "must be odd.")
        if architecture == "mlp" and kernel_size not in (1, 5):
            warnings.warn("kernel_size has no effect on an mlp", stacklevel=2)
        self.kernel_size = size = kernel_size if architecture == "conv" else 1
        stack: list[nn.Module] = []
        for inputs in [FEATURE_COUNTS[features], *[hidden] * (layers - 1)]:
            stack += [nn.Conv1d(inputs, hidden, size, padding=size // 2), nn.ReLU(inplace=True)]
        self.network = nn.Sequential(*stack, nn.Conv1d(hidden, 1, 1))
        mark_as_built(self)

    def forward(self, seen: Observation) -> Tensor:
        return self.network(symbol_features(seen, self.features)).squeeze(-2)

    def unread_keys(self, link: Any) -> dict[str, str]:
        unread = type(self) is NeuralSelector and self.architecture == "mlp"
        return {".kernel_size": "only architecture=conv has a kernel"} if unread else {}

    def trained_on(self, link: Any) -> dict[str, Any]:
        return _PAPERS_LINK
