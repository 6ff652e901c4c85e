"""The outage curves that an evaluation draws under its frame error rates."""

from collections.abc import Sequence

import numpy as np

from vfdtorch.channel import Rayleigh
from vfdtorch.core.checks import SettingError, choice
from vfdtorch.network import Link
from vfdtorch.report.overlay_types import Overlay
from vfdtorch.theory.capacity import OUTAGE_SCHEMES, SLOTS_PER_FRAME, outage


def outage_curves(
    link: Link, snr_db: Sequence[float], names: Sequence[str] = ("decode", "perfect")
) -> dict[str, Overlay]:
    """Return outage probabilities over the SNR, in the form that `plot(overlays=...)` takes.

    Args:
        link: The link that gives the rate and the powers. It must have Rayleigh block fading, one
            antenna at each node and no geometry.
        snr_db: SNRs in dB. The curves run from the lowest of them to the highest.
        names: The curves to compute: "direct" transmission, half-duplex "decode" and "amplify"
            relaying, and a "perfect" relay.

    Examples:
        >>> (curve,) = outage_curves(Link(), [10.0], ["direct"]).values()
        >>> round(curve[0][1], 4)  # 1 - exp(-1 / 10) for one bit a sample.
        0.0952
    """
    channel = link.channel
    plain = type(channel.fading) is Rayleigh and channel.geometry is None
    one_relay = link.protocol.candidates == 1
    if names and (
        not plain or max(channel.antennas) > 1 or not channel.is_block_fading or not one_relay
    ):
        problem = "needs Rayleigh block fading, one antenna, no geometry and no choice of relays."
        raise SettingError("outage", names, problem)
    slots = link.protocol.slots_per_frame(link.frames) if link.has_relay else 1
    rate = link.code.info_bits / link.waveform.cost(link).samples / slots
    grid = np.unique(np.linspace(min(snr_db), max(snr_db), 25))
    curves, source_db = [], link.power.source_db
    for name in names:
        levels = (
            channel.source_relay_db,
            channel.relay_destination_db + link.power.relay_db - source_db,
        )
        chances = outage(grid + source_db, rate, choice("outage", name, OUTAGE_SCHEMES), *levels)
        ebn0_db = (grid + source_db - 10 * np.log10(rate * SLOTS_PER_FRAME[name])).tolist()
        points = zip(grid.tolist(), chances.tolist(), strict=True)
        curves.append(Overlay(points, f"outage, {name}, {rate:.3g} bit", "fer", "snr", ebn0_db))
    return {curve.key: curve for curve in curves}
