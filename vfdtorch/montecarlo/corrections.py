"""The links whose counts a release has corrected. Each gets a new hash, and no other link does."""

import numpy as np

from vfdtorch.core.part import Need, Trait, needs, provides
from vfdtorch.montecarlo.importance_draws import amplifies
from vfdtorch.network import Link

CORRECTED = "corrected"  # The key of a curve's settings that lists them.
CAUSES = {
    "pilots": "channel estimation under non-Gaussian noise",
    "amplify": "amplify-and-forward with hardware impairments",
    "memory": "an amplifier with memory",
    "timetable": "a relay that sent and listened at once",
    "proposal": "the importance sampling of amplify-and-forward",
}


def corrections_of(link: Link, weighted: bool = False) -> list[str]:
    hardware = link.impairments
    noisy, distorted = hardware.noise is not None, hardware.amplifier is not None
    in_turn = link.channel.mean_snr(0.0, link.frames) * link.power.by_hop
    applies = {
        "pilots": noisy and link.estimates_gains,
        "amplify": (noisy and provides(link.relay, Trait.LINEAR))
        or (distorted and needs(link.destination, Need.RELAY_GAINS)),
        "memory": hardware.has_memory,
        "timetable": link.protocol.relays > 1
        and not np.allclose(Link.mean_snr(link, 0.0), in_turn, 1e-12, 0),
        "proposal": weighted and amplifies(link),
    }
    return [name for name in CAUSES if applies[name]]
