"""The links whose counts a release has corrected. Each gets a new hash, and no other link does."""

import numpy as np

from vfdtorch.network import Link
from vfdtorch.network.combinations import reads_relaying
from vfdtorch.receiver import KnownGains
from vfdtorch.relay import Amplify

CORRECTED = "corrected"  # The key of a curve's settings that lists them.
CAUSES = {
    "pilots": "pilots under a noise law",
    "amplify": "amplify-and-forward on rough hardware",
    "memory": "an amplifier with memory",
    "timetable": "a relay that sent and listened at once",
}


def corrections_of(link: Link) -> list[str]:
    hardware, estimated = link.impairments, not isinstance(link.estimator, KnownGains)
    noisy, distorted = hardware.noise is not None, hardware.amplifier is not None
    in_turn = link.channel.mean_snr(0.0, link.frames)
    applies = {
        "pilots": noisy and estimated and link.channel.has_pilots,
        "amplify": (noisy and isinstance(link.relay, Amplify))
        or (distorted and reads_relaying(link.destination)),
        "memory": hardware.has_memory,
        "timetable": link.protocol.relays > 1
        and not np.allclose(Link.mean_snr(link, 0.0), in_turn, 1e-12, 0),
    }
    return [name for name in CAUSES if applies[name]]
