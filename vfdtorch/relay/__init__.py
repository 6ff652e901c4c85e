"""The relays' receivers, and the selectors that decide which symbols a relay forwards.

For each frame the link builds an `Observation` of the relay's received signal. A `Relay` detects
and decodes it, and forms the signal to send. A selector is any `torch.nn.Module` that maps the
`Observation` to a tensor [runs, m]: a boolean mask of the symbols to forward, or real scores, of
which those at or above zero are forwarded. The relay is silent at the other positions.
"""

from vfdtorch.relay.amplify import Amplify
from vfdtorch.relay.learned import LearnedThreshold, NeuralSelector
from vfdtorch.relay.observation import Observation, Truth
from vfdtorch.relay.receivers import JointRelay, PaperRelay, Relay
from vfdtorch.relay.selectors import (
    Always,
    Crc,
    Direct,
    ErrorThreshold,
    Genie,
    LlrThreshold,
    Oracle,
    Perfect,
    SquareDeviation,
)

__all__ = [
    "Always",
    "Amplify",
    "Crc",
    "Direct",
    "ErrorThreshold",
    "Genie",
    "JointRelay",
    "LearnedThreshold",
    "LlrThreshold",
    "NeuralSelector",
    "Observation",
    "Oracle",
    "PaperRelay",
    "Perfect",
    "Relay",
    "SquareDeviation",
    "Truth",
]
