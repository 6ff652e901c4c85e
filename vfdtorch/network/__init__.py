"""The link, the timetable of each protocol, and the one draw pipeline."""

from vfdtorch.core.part import Need, Part, Trait
from vfdtorch.network.draws import Draws
from vfdtorch.network.link import Link
from vfdtorch.network.nodes import gated as gated
from vfdtorch.network.opportunistic import Opportunistic
from vfdtorch.network.parts import MAX_FRAMES as MAX_FRAMES
from vfdtorch.network.parts import MAX_RUN_BITS as MAX_RUN_BITS
from vfdtorch.network.protocols import FullDuplex, HalfDuplex, Protocol, Transmission, TwoPath
from vfdtorch.network.relaying import Relayed
from vfdtorch.network.relaying import Watcher as Watcher

__all__ = [
    "Draws",
    "FullDuplex",
    "HalfDuplex",
    "Link",
    "Need",
    "Opportunistic",
    "Part",
    "Protocol",
    "Relayed",
    "Trait",
    "Transmission",
    "TwoPath",
]
