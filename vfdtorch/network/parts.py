"""The kinds of part that a link has, and the default of each."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from torch import nn

from vfdtorch.channel import Channel, Impairments, Ofdm, Power, SingleCarrier, Waveform
from vfdtorch.coding import FrameCode, SerialCode
from vfdtorch.core.checks import SettingError
from vfdtorch.core.part import STAGES, Need, Trait, needs, provides, stated
from vfdtorch.destination import Lmmse, ModifiedMap
from vfdtorch.modem import Constellation
from vfdtorch.network.protocols import Protocol, TwoPath
from vfdtorch.receiver import Detector, Estimator, NominalDetector, PilotEstimator
from vfdtorch.relay import Always, PaperRelay, Relay, SquareDeviation
from vfdtorch.relay.receivers import WaveformOf

MAX_FRAMES = 1000
MAX_RUN_BITS = 1 << 24


class Kind(NamedTuple):
    """One argument of `Link`.

    Attributes:
        optional: The part counts in a task's hash only if it is not the default.
        stage: The first stage that reads the part. Curves that differ in the part share only the
            stages before that one.
    """

    base: type
    default: Callable[[], Any] = lambda: None
    optional: bool = True
    stage: str = STAGES[0]


KINDS = {
    "selector": Kind(nn.Module, SquareDeviation, optional=False, stage="relays"),
    "destination": Kind(nn.Module, ModifiedMap, optional=False, stage="destination"),
    "relay": Kind(Relay, PaperRelay, optional=False, stage="relays"),
    "channel": Kind(Channel, Channel, optional=False),
    "code": Kind(FrameCode, SerialCode, optional=False),
    "modulation": Kind(Constellation, Constellation, optional=False),
    "impairments": Kind(Impairments, Impairments),
    "detector": Kind(Detector, NominalDetector, stage="relays"),
    "estimator": Kind(Estimator, PilotEstimator, stage="relays"),
    "protocol": Kind(Protocol, TwoPath),
    "power": Kind(Power, Power),
    "waveform": Kind(Waveform, SingleCarrier),
    "relay_modulation": Kind(Constellation, stage="relays"),
    "relay_detector": Kind(Detector, stage="relays"),
    "relay_estimator": Kind(Estimator, stage="relays"),
}
PARTS = (*KINDS, "frames")
TRAINABLE = (
    *("selector", "relay", "destination", "modulation", "detector", "estimator"),
    *("relay_modulation", "relay_detector", "relay_estimator", "code"),
)


def key_of(part: str) -> str:
    """The dotted key of this part in a config."""
    return "scheme.selector" if part == "selector" else part


def checked_part(name: str, part: Any) -> Any:
    """The part, or for None the default."""
    kind = KINDS[name]
    if part is None:
        return kind.default()
    if isinstance(part, kind.base):
        return part
    if name == "relay" and not isinstance(part, type) and callable(getattr(part, "waveform", None)):
        return WaveformOf(part)
    raise SettingError(name, part, f"must be a {kind.base.__name__} object.")


def with_companions(given: Mapping[str, Any]) -> dict[str, Any]:
    """Default to the selector `Always` and the destination `Lmmse` for an amplifying relay."""
    selector, linear = given["selector"], provides(given["relay"], Trait.LINEAR)
    unselective = selector is None or provides(selector, Trait.FORWARDS_ALL)
    brings = linear and unselective and given["destination"] is None
    return {**given, "selector": Always(), "destination": Lmmse()} if brings else dict(given)


def waveform_for(parts: Iterable[Any]) -> Waveform:
    """One carrier, unless a part needs OFDM. Such a part may state its `subcarriers`."""
    needing = [x for x in parts if needs(x, Need.OFDM)]
    sizes = [x.subcarriers for x in needing if hasattr(x, "subcarriers")]
    return Ofdm(*sizes[:1]) if needing else SingleCarrier()


def stage_of(name: str, part: Any) -> int:
    """The place in STAGES of the first stage that reads this part."""
    stages = (KINDS[name].stage if name in KINDS else STAGES[0], stated(part, "first_stage"))
    return min(STAGES.index(x) for x in stages if x in STAGES)
