"""The outage curves that an evaluation draws under its frame error rates."""

from collections.abc import Sequence

import numpy as np

from vfdtorch.channel import Rayleigh
from vfdtorch.core.checks import SettingError, choice
from vfdtorch.network import Link
from vfdtorch.report.overlay_types import Overlay
from vfdtorch.theory.capacity import OUTAGE_SCHEMES, SLOTS_PER_FRAME, outage


def outage_curves(names: list[str], link: Link, snr_db: Sequence[float]) -> dict[str, Overlay]:
    """At the rate of `link` in a long run."""
    channel = link.channel
    plain = type(channel.fading) is Rayleigh and channel.geometry is None
    if names and (not plain or max(channel.antennas) > 1 or channel.pilot_groups(1)):
        problem = "is known for Rayleigh block fading, with one antenna and no geometry."
        raise SettingError("outage", names, problem)
    slots = link.protocol.slots_per_frame(link.frames) if link.has_relay else 1
    rate = link.code.info_bits / link.symbols / slots
    grid = np.unique(np.linspace(min(snr_db), max(snr_db), 25))
    curves = []
    for name in names:
        levels = (channel.source_relay_db, channel.relay_destination_db)
        chances = outage(grid, rate, choice("outage", name, OUTAGE_SCHEMES), *levels)
        ebn0_db = (grid - 10 * np.log10(rate * SLOTS_PER_FRAME[name])).tolist()
        points = zip(grid.tolist(), chances.tolist(), strict=True)
        curves.append(Overlay(points, f"outage, {name}, {rate:.3g} bit", "fer", "snr", ebn0_db))
    return {curve.key: curve for curve in curves}
