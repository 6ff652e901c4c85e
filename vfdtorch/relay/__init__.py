"""What a relay does with one received frame: its receiver, and the selectors."""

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
