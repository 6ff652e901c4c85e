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
    """Square deviation with a trained threshold, which starts at `epsilon`.

    It is one number, or with `state_dependent` a function of the link's state in each frame.

    It maps an `Observation` to scores, [runs, m]. A score of at least 0 is forwarded.

    Args:
        epsilon: Where training starts.
        state_dependent: Whether a network corrects it.
        hidden: Units in that network's layer.

    Examples:
        >>> from vfdtorch import Link, load_weights
        >>> link = Link(load_weights(LearnedThreshold()))
    """

    # The gate's cost alone would forward every safe symbol, and so blind the other relay.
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
        """Epsilon for each frame, [runs, 1]."""
        if self.network is None:
            return self.log_epsilon.exp().expand(seen.other_share.shape)
        return (self.log_epsilon + self.network(link_state(seen))).exp()

    def forward(self, seen: Observation) -> Tensor:
        return (self.threshold(seen).log() - seen.deviation.clamp(min=1e-12).log()) / _GATE_WIDTH


class NeuralSelector(Selector):
    """A small network that scores each symbol from what the relay observes.

    The `local` features need what the paper's relay knows. The `joint` ones also need the
    phase of the inter-relay gain. An `mlp` sees one symbol's features, and a `conv` those of
    `kernel_size` neighbours in each layer.

    It maps an `Observation` to scores, [runs, m]. A score of at least 0 is forwarded.

    Args:
        features: "joint" or "local".
        architecture: "mlp" or "conv".
        hidden: Units in a layer.
        layers: Hidden layers.
        kernel_size: Odd. Only a `conv` has one.

    Examples:
        >>> from vfdtorch import Link, load_weights
        >>> link = Link(load_weights(NeuralSelector()))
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
