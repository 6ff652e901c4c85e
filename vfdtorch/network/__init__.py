"""The link, which joins the source, the relays and the destination, and its relaying protocols.

A `Link` first draws the random bits, fading and noise of some runs (`Draws`). It then encodes and
modulates the frames, runs the relays slot by slot (`Relayed`), and decodes at the destination. A
`Protocol` says which node sends in which slot.
"""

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
