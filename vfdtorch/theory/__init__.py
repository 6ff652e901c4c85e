"""Closed-form results and EXIT curves, to compare simulations with.

The functions accept numbers, arrays and tensors, and return tensors. "The paper" is the one whose
scheme this package reproduces. In the diversity-multiplexing trade-off (DMT), L frames take L + 1
slots, so the multiplexing gain r needs the rate r' = r (L + 1) / L in each slot. The notation (x)+
stands for max(x, 0).
"""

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
