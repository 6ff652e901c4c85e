"""The parts of a link: their kinds, their defaults, and which of them do not go together."""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import nn

from vfdtorch.channel import Channel, Impairments
from vfdtorch.coding import FrameCode, SerialCode
from vfdtorch.core.checks import SettingError
from vfdtorch.destination import ModifiedMap
from vfdtorch.modem import Constellation
from vfdtorch.network.protocols import Protocol, TwoPath
from vfdtorch.receiver import Detector, Estimator, NominalDetector, PilotEstimator
from vfdtorch.relay import PaperRelay, Relay, SquareDeviation
from vfdtorch.relay.receivers import WaveformOf

MAX_FRAMES = 1000
MAX_RUN_BITS = 1 << 24


class Kind(NamedTuple):
    """An `optional` part counts in a task's hash only if it is not the default."""

    base: type
    default: Callable[[], Any]
    optional: bool = False


KINDS = {
    "selector": Kind(nn.Module, SquareDeviation),
    "destination": Kind(nn.Module, ModifiedMap),
    "relay": Kind(Relay, PaperRelay),
    "channel": Kind(Channel, Channel),
    "code": Kind(FrameCode, SerialCode),
    "modulation": Kind(Constellation, Constellation),
    "impairments": Kind(Impairments, Impairments, optional=True),
    "detector": Kind(Detector, NominalDetector, optional=True),
    "estimator": Kind(Estimator, PilotEstimator, optional=True),
    "protocol": Kind(Protocol, TwoPath, optional=True),
}
PARTS = (*KINDS, "frames")
TRAINABLE = ("selector", "relay", "destination", "modulation", "detector", "estimator")


def key_of(part: str) -> str:
    """Where a config has it."""
    return "scheme.selector" if part == "selector" else part


def checked_part(name: str, part: Any) -> Any:
    """The part, or for None the paper's."""
    kind = KINDS[name]
    if part is None:
        return kind.default()
    if isinstance(part, kind.base):
        return part
    if name == "relay" and not isinstance(part, type) and callable(getattr(part, "waveform", None)):
        return WaveformOf(part)
    raise SettingError(name, part, f"must be a {kind.base.__name__} object.")
