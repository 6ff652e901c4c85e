"""The proposal of importance sampling: a mixture that favours the gains that lose a frame.

At high SNR a frame is lost only if both of its copies are. A copy is lost to a deep fade, or to
a collision: its gain is such a multiple of the overlapping signal's that two pairs of symbols
arrive at the same point. The relay's copy can meet either on both of its hops, and a relay
that takes interference for noise can also be swamped by it.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import permutations

import numpy as np

from vfdtorch.channel import Fading
from vfdtorch.channel.links import BETWEEN_RELAYS, DIRECT, FROM_RELAY, TO_RELAY
from vfdtorch.modem import Constellation
from vfdtorch.montecarlo.importance_targets import Target, energy
from vfdtorch.montecarlo.tallies import MAX_WEIGHT

# Raise it with any change to the proposal, so that stored blocks are not mixed with new ones.
PROPOSAL_REVISION = 1

Event = tuple[int, str]  # A hop and the kind of event on it. None leaves that copy alone.
SOURCE_EVENTS = (None, (DIRECT, "fade"), (DIRECT, "collision"))
RELAY_EVENTS = (
    None,
    *((link, kind) for link in (FROM_RELAY, TO_RELAY) for kind in ("fade", "collision")),
    (TO_RELAY, "swamped"),
)
# The probability of each pair of events, chosen for a low variance of several schemes at 30 dB.
CHANCES = np.array(
    [
        [1 / MAX_WEIGHT, 0.01, 0.01, 0.06, 0.02, 0.01],
        [0.11, 0.20, 0.05, 0.05, 0.03, 0.17],
        [0.06, 0.04, 0.01, 0.03, 0.02, 0.02],
    ]
)
_SPREAD = 3.0  # Times the noise, over the least squared distance between symbols.
_MOST_RATIOS = 32


def collisions(
    constellation: Constellation, relays: Constellation | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The commonest ratios of the source's gain to a relay's that collide, and how often."""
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
    """A mixture over the frames and the pairs of events.

    Gains are [4, runs, frames], or [4, runs, frames, candidates, antennas]. An event redraws one
    frame's gain on one hop, at all of the `antennas` that this hop has. Only the hops into a
    relay have `candidates`. A fade must hit all of them, or another would be chosen, while one
    that collides is often the best.
    """

    source_events: Sequence[Event | None] = SOURCE_EVENTS
    relay_events: Sequence[Event | None] = RELAY_EVENTS
    chances = CHANCES
    last_frame = 0.0  # The share of the runs that pick the last frame, beyond an even share.

    def __init__(
        self,
        fading: Fading,
        constellation: Constellation,
        mean_snr: np.ndarray,
        relay_constellation: Constellation | None = None,
        antennas: Sequence[int] = (1, 1, 1, 1),
    ) -> None:
        self.fading, self.mean_snr, self.antennas = fading, mean_snr, antennas
        self.ratios, self.ratio_chances = collisions(constellation, relay_constellation)
        closest = min(abs(a - b) ** 2 for a, b in permutations(constellation.points.tolist(), 2))
        self.spread = _SPREAD / closest

    def _of_hop(self, gains: np.ndarray, hop: int) -> np.ndarray:
        """A view of the gains that the hop has: [runs, frames, candidates, antennas]."""
        candidates = None if hop in (TO_RELAY, BETWEEN_RELAYS) else 1
        return gains[hop, :, :, :candidates, : self.antennas[hop]]

    def _spread(self, hop: int, noise: np.ndarray) -> np.ndarray:
        """The proposal's spread for a gain under this noise, at most that of the true fading."""
        spread = self.spread / self.antennas[hop] ** 0.5
        return np.minimum(spread * noise, self.mean_snr[hop, ..., None])

    def _struck(self, kind: str) -> np.ndarray:
        """For each frame that a run may pick, the frame whose gain this event redraws."""
        return np.arange(self.mean_snr.shape[-1])

    def _target(self, gains: np.ndarray, hop: int, kind: str) -> Target:
        """Where an event takes each frame's gain.

        The weights are right only if this reads no gain that the same pair of events redraws.
        """
        other, ratios = np.zeros_like(self._of_hop(gains, hop)), self.ratios
        if hop == FROM_RELAY:
            other[:, :-1], ratios = self._of_hop(gains, DIRECT)[:, 1:], 1 / ratios
        else:
            overlapping = FROM_RELAY if hop == DIRECT else BETWEEN_RELAYS
            other[:, 1:] = self._of_hop(gains, overlapping)[:, :-1]
        spread = self._spread(hop, np.ones(other.shape[:-1]))
        if kind == "collision":
            return Target(other, spread, spread, ratios, self.ratio_chances)
        along = self._spread(hop, 1 + energy(other)) if kind == "swamped" else spread
        return Target(other, along, spread)

    def draw(self, random: np.random.Generator, plain: np.ndarray) -> np.ndarray:
        """Turn gains from the true distribution into gains from the proposal.

        Every random number belongs to the same run under all proposals, which keeps them paired.
        """
        shape, plain = plain.shape, _with_all_axes(plain)
        _, runs, frames, candidates, antennas = plain.shape
        pair = random.choice(self.chances.size, runs, p=self.chances.ravel())
        frame, gains = np.asarray(random.integers(frames, size=runs)), plain.copy()
        first, (late, who) = random.random((2, 3, runs)), random.random((2, runs))
        further = random.random((candidates * antennas - 1, 2, 2, runs))
        frame[late < self.last_frame] = frames - 1
        picks = np.divmod(pair, len(self.relay_events))
        for copy, events in enumerate((self.source_events, self.relay_events)):
            uniform = 1 - np.concatenate([first[None, copy, :2], further[:, copy]])
            tail, turn = uniform.transpose(1, 2, 0).reshape(2, runs, candidates, antennas)
            for position, event in enumerate(events):
                if event is None:
                    continue
                (run,), own = np.nonzero(picks[copy] == position), self._of_hop(gains, event[0])
                at = (run, self._struck(event[1])[frame[run]])
                used = (run, slice(own.shape[2]), slice(own.shape[3]))
                target = self._target(plain[:, run], *event).at((np.arange(len(run)), at[1]))
                drawn = target.with_shallow_fades().draw(
                    tail[used], turn[used], 1 - first[copy, 2, run]
                )
                if event[1] == "collision":
                    spared = np.arange(own.shape[2]) != (who[run, None] * own.shape[2]).astype(int)
                    drawn[spared] = own[at][spared]
                own[at] = drawn
        return gains.reshape(shape)

    def log_ratios(self, gains: np.ndarray) -> np.ndarray:
        """Each part of the mixture over the true density: [source, relay, runs, frames]."""
        gains = _with_all_axes(gains)

        @cache
        def true(hop: int) -> np.ndarray:
            mean = self.mean_snr[hop, ..., None, None]
            power = np.maximum(np.abs(self._of_hop(gains, hop)) ** 2 / mean, 1e-300)
            return (self.fading.log_density(power) - np.log(np.pi * mean)).sum(-1)

        def of(event: Event | None) -> np.ndarray:
            if event is None:
                return np.zeros(gains.shape[1:3])
            hop, kind = event
            target = self._target(gains, *event).with_shallow_fades()
            each = target.log_density(self._of_hop(gains, hop)) - true(hop)
            each = each[:, self._struck(kind)]
            if kind == "collision":
                return np.logaddexp.reduce(each, -1) - np.log(each.shape[-1])
            return each.sum(-1)

        source, relay = (
            np.stack(list(map(of, x))) for x in (self.source_events, self.relay_events)
        )
        by_frame = np.full(gains.shape[2], (1 - self.last_frame) / gains.shape[2])
        by_frame[-1] += self.last_frame
        return source[:, None] + relay + np.log(self.chances[..., None, None] * by_frame)

    def weights(self, gains: np.ndarray) -> np.ndarray:
        """The true density over the whole mixture's, [runs]. None is above MAX_WEIGHT."""
        ratios = self.log_ratios(gains)
        most = ratios.max((0, 1, 3))
        return np.exp(-most) / np.exp(ratios - most[:, None]).sum((0, 1, 3))


def _with_all_axes(gains: np.ndarray) -> np.ndarray:
    return gains if gains.ndim == 5 else gains[..., None, None]
