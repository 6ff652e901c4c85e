"""The likelihood's gradient in the gains, as a kernel. `modem.scores` is its definition."""

from typing import Any

import torch
from torch import Tensor

from vfdtorch.kernels import positionwise
from vfdtorch.kernels.detector import Inputs, Weighed, layouts_of
from vfdtorch.kernels.positionwise import Layout, Plan
from vfdtorch.kernels.tables import DETECTOR_LIMIT
from vfdtorch.kernels.vector.gradients import or_zero, pull, recording, tracked
from vfdtorch.kernels.vector.values import Complex, total, vector


def scores(*inputs: Any) -> list[Tensor]:
    given = Inputs(*inputs)
    *batch, antennas, length = given.y.shape
    real = given.y.dtype.to_real()
    out = [given.y.new_empty(given.y.shape) for _ in range(2)]
    out.append(torch.empty(*batch, 1, length, dtype=real, device=given.y.device))
    outputs = (Layout("planes", antennas), Layout("planes", antennas), Layout("planes", 1))
    plan = Plan(_scores, tuple(batch), length, layouts_of(given), outputs, real)
    positionwise.forward(plan, given, out)
    return out


def _scores(*values: Any) -> list[list[Any]]:
    given = Inputs(*values)
    parts = [
        tracked(x) for gain in (*given.gain, *given.other_gain) for x in (gain.real, gain.imag)
    ]
    gains, antennas = list(map(Complex, parts[::2], parts[1::2])), len(given.gain)
    with recording() as tape:
        x = Weighed(given._replace(gain=gains[:antennas], other_gain=gains[antennas:]))
        log_likelihood = (total(x.silent) * x.if_silent + total(x.sent) * x.if_sent).log()
    found = list(map(or_zero, pull(tape, [(log_likelihood, vector(0.5))], parts)))
    by_gain = list(map(Complex, found[::2], found[1::2]))
    evidence = x.evidence().clamp(-DETECTOR_LIMIT, DETECTOR_LIMIT)
    return [by_gain[:antennas], by_gain[antennas:], [evidence]]
