"""Closed forms and EXIT curves. Numbers and arrays are accepted, and tensors are returned."""

from vfdtorch.theory.capacity import outage
from vfdtorch.theory.exit_chart import decoding_trajectory, inner_exit_curve, outer_exit_curve
from vfdtorch.theory.tradeoff import (
    crc_dmt,
    dmt,
    high_snr_selection_probability,
    mean_selection_probability,
    miso_dmt,
    selection_probability,
)

__all__ = [
    "crc_dmt",
    "decoding_trajectory",
    "dmt",
    "high_snr_selection_probability",
    "inner_exit_curve",
    "mean_selection_probability",
    "miso_dmt",
    "outage",
    "outer_exit_curve",
    "selection_probability",
]
