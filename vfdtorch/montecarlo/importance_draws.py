"""Importance sampling of a link: whether it can be done, by which proposal, and the draws."""

import numpy as np

from vfdtorch.channel import Channel, ChannelState, Fading
from vfdtorch.channel.streams import Streams, of_antenna
from vfdtorch.core.part import Trait, overrides, provides
from vfdtorch.montecarlo.importance import Proposal
from vfdtorch.montecarlo.importance_linear import LinearProposal
from vfdtorch.network import Link

_MANY_ANTENNAS = 4


def obstacle(channel: Channel) -> str:
    """Why a channel cannot be sampled by importance, or an empty string."""
    density = getattr(type(channel.fading), "log_density", Fading.log_density)
    if density is Fading.log_density:
        name = type(channel.fading).__name__
        return f"needs the fading distribution's log_density, and {name} has none."
    if not channel.is_block_fading:
        return (
            "needs block fading from a distribution, not a mobile, multipath or recorded channel."
        )
    if max(channel.antennas) > 1 and overrides(channel, Channel, "state", "on_grid"):
        return f"cannot steer the gains that {type(channel).__name__} gives its further antennas."
    return ""


def link_obstacle(link: Link) -> str:
    """Why a link cannot be sampled by importance, or an empty string."""
    several = max(link.protocol.candidates, *link.channel.antennas) > 1
    if several and overrides(link, Link, "draw_gains"):
        return f"cannot steer several antennas or relays through {type(link).__name__}.draw_gains."
    return obstacle(link.channel)


def caution(link: Link) -> str:
    """Why a link's weighted intervals may be too narrow, or an empty string."""
    if link.channel.destination_antennas < _MANY_ANTENNAS:
        return ""
    return (
        f"with {_MANY_ANTENNAS} or more destination antennas, a short or uncoded frame fails "
        "mostly through rare noise, which importance sampling does not draw more often. Its "
        "estimate can then be low without a flag. Compare several seeds, or use more runs."
    )


def amplifies(link: Link) -> bool:
    """Whether the link takes the proposal for linear relays."""
    return link.relays_listen and provides(link.relay, Trait.LINEAR)


def proposal_for(link: Link, snr_db: float) -> Proposal:
    channel, mean_snr = link.channel, link.mean_snr(snr_db)
    given = (channel.fading, link.modulation, mean_snr, link.relay_modulation, channel.antennas)
    if not amplifies(link):
        return Proposal(*given)
    timetable, alone = link.timetable, link.protocol.relays == 1
    beside = [None if alone else timetable.relayed_beside(x) for x in range(link.frames)]
    return LinearProposal(*given, beside=beside)


def weighted_gains(
    link: Link, streams: Streams, runs: int, snr_db: float
) -> tuple[ChannelState, np.ndarray]:
    """The gains of a block from the link's proposal, and each run's weight."""
    proposal, weights = proposal_for(link, snr_db), []
    sizes = (link.protocol.candidates if link.has_relay else 1, max(link.channel.antennas))
    places = [(streams.of_candidate(i), antenna) for i, antenna in np.ndindex(sizes)]
    steered: dict[tuple[str, int], np.ndarray] = {}

    def further(own: Streams, antenna: int) -> np.ndarray:
        if not antenna:
            return link.fades(own, runs)
        random = own.generator(of_antenna("fades", antenna))
        return link.channel.fades(random, (4, runs, link.frames))

    def tilt(first: np.ndarray) -> np.ndarray:
        """The first gains that a link draws. It then finds all others in `steered`."""
        each = [first, *(further(*x) * np.sqrt(proposal.mean_snr) for x in places[1:])]
        plain = np.stack(each, -1).reshape(*first.shape, *sizes)
        true = proposal.draw(streams.generator("proposal"), plain)
        weights.append(proposal.weights(true))
        by_place = np.moveaxis(true.reshape(*first.shape, -1), -1, 0).copy()
        steered.update(zip(((x.prefix, i) for x, i in places), by_place, strict=True))
        return by_place[0]

    gains = link.draw_gains(streams._replace(steered=steered), runs, snr_db, tilt=tilt)
    return gains, weights[0]
