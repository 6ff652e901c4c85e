"""Importance sampling: draw the gains that lose a frame more often, and weight the runs.

At high SNR a frame is lost only if both of its copies are. A copy is lost to a deep fade, or to
a collision: its gain is such a multiple of the overlapping signal's that two pairs of symbols
arrive at the same point. The relay's copy can meet either on both of its hops, and a relay
that takes interference for noise can also be swamped by it.
"""

from collections import Counter
from functools import cache
from itertools import permutations

import numpy as np
from scipy.special import logsumexp

from vfdtorch.channel import Channel, Fading
from vfdtorch.channel.links import BETWEEN_RELAYS, DIRECT, FROM_RELAY, TO_RELAY
from vfdtorch.modem import Constellation
from vfdtorch.montecarlo.records import MAX_WEIGHT
from vfdtorch.network import Link

# Raise it with any change to the proposal, so that stored blocks are not mixed with new ones.
PROPOSAL_REVISION = 1

Event = tuple[int, str]  # A link, and what befalls it. None leaves that copy alone.
SOURCE_EVENTS = (None, (DIRECT, "fade"), (DIRECT, "collision"))
RELAY_EVENTS = (
    None,
    *((link, kind) for link in (FROM_RELAY, TO_RELAY) for kind in ("fade", "collision")),
    (TO_RELAY, "swamped"),
)
# The chance of each pair, near the one that gives several schemes their least variance at 30 dB.
CHANCES = np.array(
    [
        [1 / MAX_WEIGHT, 0.01, 0.01, 0.06, 0.02, 0.01],
        [0.11, 0.20, 0.05, 0.05, 0.03, 0.17],
        [0.06, 0.04, 0.01, 0.03, 0.02, 0.02],
    ]
)
_SPREAD = 3.0  # Times the noise, over the least squared distance between symbols.
_MOST_RATIOS = 32


def obstacle(channel: Channel) -> str:
    """Why a channel cannot be sampled by importance, or an empty string."""
    density = getattr(type(channel.fading), "log_density", Fading.log_density)
    if density is Fading.log_density:
        return f"needs the fading law's log_density, and {type(channel.fading).__name__} has none."
    if not channel.is_block_fading:
        return "needs one gain a slot from a law, unlike a mobile, multipath or recorded channel."
    if max(channel.antennas) > 1:
        return "can steer the gain of one antenna only, and this channel has several."
    return ""


def link_obstacle(link: Link) -> str:
    """The same for a whole link."""
    if link.protocol.candidates > 1:
        return "cannot steer the gain of a relay that is chosen among several."
    return obstacle(link.channel)


def collisions(
    constellation: Constellation, relays: Constellation | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The commonest ratios of the source's gain to a relay's that collide, and their chances."""
    return _collisions(
        *(tuple(x.points.tolist()) for x in (constellation, relays or constellation))
    )


@cache
def _collisions(
    points: tuple[complex, ...], others: tuple[complex, ...]
) -> tuple[np.ndarray, np.ndarray]:
    def gaps(pairs: list[tuple[complex, complex]]) -> Counter[complex]:
        return Counter(_rounded(a - b) for a, b in pairs)

    source = gaps(list(permutations(points, 2)))
    relay = gaps([*permutations(others, 2), *((x, 0j) for x in others)])
    ratios: Counter[complex] = Counter()
    for own, times in source.items():
        for other, other_times in relay.items():
            ratios[_rounded(other / own, 5)] += times * other_times
    values, counts = zip(*ratios.most_common(_MOST_RATIOS), strict=True)
    # A collision of few pairs rarely loses a frame, hence the square.
    squares = np.array(counts, dtype=float) ** 2
    return np.array(values), squares / squares.sum()


def _rounded(x: complex, digits: int = 10) -> complex:
    return complex(round(x.real, digits), round(x.imag, digits))


class Proposal:
    """A mixture over the frames and the pairs of events. Gains are [4, runs, frames].

    An event draws one gain near zero, or near a colliding value. Its squared distance u from
    there has the density 2 s^2 / (s + u)^3, whose heavy tail covers near misses too.
    """

    def __init__(
        self,
        fading: Fading,
        constellation: Constellation,
        mean_snr: np.ndarray,
        relay_constellation: Constellation | None = None,
    ) -> None:
        self.fading, self.mean_snr = fading, mean_snr
        self.ratios, self.ratio_chances = collisions(constellation, relay_constellation)
        closest = min(abs(a - b) ** 2 for a, b in permutations(constellation.points.tolist(), 2))
        self.spread = _SPREAD / closest

    def _target(self, gains: np.ndarray, link: int, kind: str) -> tuple[np.ndarray, ...]:
        """The centres, [runs, frames, centres], their chances, and s, [runs, frames].

        They depend only on other frames' gains, which the same part of the mixture leaves alone.
        """
        other, ratios = np.zeros_like(gains[link]), self.ratios
        if link == FROM_RELAY:
            other[:, :-1], ratios = gains[DIRECT, :, 1:], 1 / ratios
        else:
            other[:, 1:] = gains[FROM_RELAY if link == DIRECT else BETWEEN_RELAYS, :, :-1]
        noise = 1 + np.abs(other) ** 2 * (kind == "swamped")
        spread = np.minimum(self.spread * noise, self.mean_snr[link])
        if kind == "collision":
            return other[..., None] * ratios, self.ratio_chances, spread
        return other[..., None] * 0, np.ones(1), spread

    def draw(self, random: np.random.Generator, plain: np.ndarray) -> np.ndarray:
        """Turn gains from the true law into gains from the proposal."""
        _, runs, frames = plain.shape
        pair = random.choice(CHANCES.size, runs, p=CHANCES.ravel())
        frame, gains = np.asarray(random.integers(frames, size=runs)), plain.copy()
        picks = np.divmod(pair, len(RELAY_EVENTS))
        for events, picked in zip((SOURCE_EVENTS, RELAY_EVENTS), picks, strict=True):
            tail, turn, which = 1 - random.random((3, runs))
            offset = np.sqrt(tail**-0.5 - 1) * np.exp(2j * np.pi * turn)
            for position, event in enumerate(events):
                if event is None:
                    continue
                (run,), link = np.nonzero(picked == position), event[0]
                centres, chances, spread = self._target(plain, *event)
                at, centre = (run, frame[run]), np.searchsorted(chances.cumsum()[:-1], which[run])
                gains[link, *at] = centres[*at, centre] + np.sqrt(spread[at]) * offset[run]
        return gains

    def log_ratios(self, gains: np.ndarray) -> np.ndarray:
        """Each part of the mixture over the true density: [source, relay, runs, frames]."""

        def of(event: Event | None) -> np.ndarray:
            if event is None:
                return np.zeros(gains.shape[1:])
            gain, mean = gains[event[0]], self.mean_snr[event[0]]
            centres, chances, spread = self._target(gains, *event)
            near = 1 / (1 + np.abs(gain[..., None] - centres) ** 2 / spread[..., None])
            proposed = (near * near * near * chances).sum(-1) * 2 / spread
            power = np.maximum(np.abs(gain) ** 2 / mean, 1e-300)
            return np.log(proposed * mean) - self.fading.log_density(power)

        source, relay = (np.stack(list(map(of, x))) for x in (SOURCE_EVENTS, RELAY_EVENTS))
        return source[:, None] + relay + np.log(CHANCES / gains.shape[-1])[..., None, None]

    def weights(self, gains: np.ndarray) -> np.ndarray:
        """The true density over the whole mixture's, [runs]. None is above MAX_WEIGHT."""
        return np.exp(-logsumexp(self.log_ratios(gains), (0, 1, 3)))
