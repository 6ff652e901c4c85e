"""Checks that a user's fading distribution has unit mean power and is reproducible from a seed."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from vfdtorch.core.backend import on_host
from vfdtorch.core.seeding import seeded_globals

_FADES = 1 << 15
_TOLERANCE = 0.02  # About 0.1 dB.


@on_host()
def _drawn(channel: Any, frames: int) -> np.ndarray:
    with seeded_globals(np.random.default_rng(1), torch.device("cpu")):
        return channel.fades(np.random.default_rng(0), (4, max(16, _FADES // 4 // frames), frames))


def faults_of_fading(channel: Any, frames: int) -> Iterator[str]:
    """Yield a warning for each failed check. Drawing from a copy leaves the original unchanged."""
    with suppress(Exception):
        channel = copy.deepcopy(channel)
    name = f"the fading distribution {type(channel.fading).__name__}"
    fades = _drawn(channel, frames)
    by_run = (abs(fades) ** 2).mean((0, 2))
    power, error = by_run.mean(), by_run.std() / len(by_run) ** 0.5
    if abs(power - 1) > _TOLERANCE + 4 * error:
        yield (
            f"{name} has the mean power {power:.3g}, and not 1. So every hop's SNR is "
            f"{10 * np.log10(max(power, 1e-30)):+.1f} dB from the one on the axis."
        )
    if not np.array_equal(fades, _drawn(channel, frames)):
        yield (
            f"{name} gives other fades for the same seed, so its counts will not repeat. Draw "
            "from the generator that `draw` is given."
        )
