"""The proposal for relays that amplify, whose noise travels with the signal.

Once the destination has cancelled the other frames, a relay's copy is lost in two ways.

- It is buried: the gain from the source is no larger than all the noise that the copy gathers.
  The relay spends its power on the other relay's signal, so that is far more than its own noise.
- It is hidden: the destination and the next relay hear the same mix of this copy and the next
  frame, so that no filter separates them. Where no relay listens, that is a fade on the hop to
  the destination.

A frame whose direct copy fades also depends on the next one, which overlaps its other copy. So
the fade may instead hit the frame that is "earlier" than the one whose relay's copy is lost.
"""

from typing import Any

import numpy as np

from vfdtorch.channel.links import BETWEEN_RELAYS, DIRECT, FROM_RELAY, TO_RELAY
from vfdtorch.montecarlo.importance import Proposal
from vfdtorch.montecarlo.importance_targets import Target, energy, inner
from vfdtorch.montecarlo.tallies import MAX_WEIGHT

# Times the usual spread. The wide ones catch a copy that two shallow fades lose together.
_WIDTHS = {"buried": 0.7, "half buried": 12.0, "hidden": 0.7, "half hidden": 12.0}
_TINY = 1e-30


class LinearProposal(Proposal):
    """`beside` has, for each frame, the frame that another relay sends meanwhile, or None."""

    source_events = (None, (DIRECT, "fade"), (DIRECT, "earlier"))
    relay_events = (
        None,
        *((TO_RELAY, kind) for kind in ("buried", "half buried", "swamped")),
        *((FROM_RELAY, kind) for kind in ("hidden", "half hidden")),
    )
    chances = np.array(
        [
            [1 / MAX_WEIGHT, 0.005, 0.005, 0.005, 0.005, 0.01],
            [0.05, 0.31, 0.09, 0.02, 0.12, 0.19],
            [0.005, 0.025, 0.005, 0.005, 0.04, 0.01],
        ]
    )
    last_frame = 0.2  # No other relay repeats it, so it is lost most often.

    def __init__(self, *arguments: Any, beside: list[int | None]) -> None:
        super().__init__(*arguments)
        self.spread *= 1.5  # The direct copy meets the noise that a relay amplifies, too.
        self._heard = [frame for frame, sent in enumerate(beside) if sent is not None]
        self._sent = [sent for sent in beside if sent is not None]

    def _before(self, x: np.ndarray) -> np.ndarray:
        """For each frame, the value of the frame that interferes with it at a relay, or zero."""
        out = np.zeros_like(x)
        out[:, self._heard] = x[:, self._sent]
        return out

    def _after(self, x: np.ndarray) -> np.ndarray:
        """For each frame, the value of the frame that is received while it is forwarded, or 0."""
        out = np.zeros_like(x)
        out[:, self._sent] = x[:, self._heard]
        return out

    def _struck(self, kind: str) -> np.ndarray:
        frames = super()._struck(kind)
        if kind == "earlier":
            frames[self._heard] = self._sent
        return frames

    def _target(self, gains: np.ndarray, hop: int, kind: str) -> Target:
        if kind not in _WIDTHS:
            return super()._target(gains, hop, kind)
        # Each is by the frame that the relay hears: h from the source, g from the other relay.
        hs, gs = self._of_hop(gains, TO_RELAY), self._before(self._of_hop(gains, BETWEEN_RELAYS))
        best = (energy(hs) / (1 + energy(gs))).argmax(-1)[..., None, None]
        h, g = (np.take_along_axis(x, best, 2) for x in (hs, gs))
        wanted, onward = energy(h) + _TINY, energy(self._of_hop(gains, FROM_RELAY)) + _TINY
        ratio = inner(h, g) / wanted  # Of the two signals, once the antennas are combined.
        unwanted = np.abs(ratio) ** 2 * wanted
        heard = 1 + wanted + unwanted
        noise = 1 + heard / onward  # A relay's and the destination's, at the relay's input.
        if hop == FROM_RELAY:
            direct = self._of_hop(gains, DIRECT)
            centre = self._after(direct * ratio[..., None])
            leak = self._after(energy(direct) / wanted * noise * (unwanted > 0))
            spread = self._spread(hop, _WIDTHS[kind] * heard / wanted * (1 + leak))
            return Target(centre, spread, spread, np.ones(1))
        # A faded gain has any direction, so the combiner takes one antenna's share of g.
        other = energy(gs) / self.antennas[hop]
        inherited = other * self._before(1 / (heard + onward))
        added = (1 + other) / (onward + self._after(unwanted / noise))
        spread = self._spread(hop, _WIDTHS[kind] * (1 + inherited + added))
        return Target(np.zeros_like(hs), spread, spread)
