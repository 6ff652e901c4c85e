"""The destination of amplify-and-forward."""

import math

import torch
from torch import Tensor, nn

from vfdtorch.coding.frame import checked_extrinsics
from vfdtorch.core.checks import integer, number
from vfdtorch.core.trees import map_tensors
from vfdtorch.destination.reception import Reception
from vfdtorch.modem.hypotheses import Hypotheses, separate


class Lmmse(nn.Module):
    """Separates a run's frames by linear filtering, with soft cancellation.

    At each symbol position the slots' samples are H x plus noise of a known covariance. So it
    needs every gain of the run, those at the relays too. A pass cancels the other frames' soft
    symbols, filters by LMMSE and decodes. The next takes its soft symbols from the decoder's
    extrinsics, with one variance for each frame. On rough hardware it is also told the power of
    the noise and of each amplifier's distortion.

    It maps a `Reception` to a `Decision`, with LLRs [runs, frames, k].

    Args:
        passes: Of filtering and decoding.
        llr_limit: On the decoder's input. None is no limit.

    Examples:
        >>> Lmmse(passes=4).passes
        4
    """

    reads_relaying = True

    def __init__(self, passes: int = 4, llr_limit: float | None = 15.0) -> None:
        super().__init__()
        self.passes = integer("passes", passes, 1, 100)
        if llr_limit is not None:
            llr_limit = number("llr_limit", llr_limit, 0, 1e30, above=True)
        self.llr_limit = llr_limit

    def forward(self, reception: Reception) -> Tensor:
        samples, constellation = reception.antennas.samples.flatten(1, 2), reception.constellation
        points = constellation.points_as(samples.dtype, samples.device)
        mixing, covariance = _linear_model(reception)
        matched = torch.linalg.solve_ex(covariance, mixing).result.mH
        gram = matched @ mixing
        identity = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
        mean, variance, prior = None, gram.real.new_ones(gram.shape[:-1]), None
        for left in reversed(range(self.passes)):
            filters = torch.linalg.solve_ex(identity + gram * variance[:, None], matched).result
            response = filters @ mixing
            own = response.diagonal(0, -2, -1).real.clamp(min=1e-12)[..., None]
            estimate = (filters / own).to(samples.dtype) @ samples
            if mean is not None:
                estimate = estimate - (response / own - identity).to(samples.dtype) @ mean
            error_var = (1 / own - variance[..., None]).clamp(min=1e-12)
            llr = self._demap(estimate, error_var, prior, points)
            info, prior = reception.code.decode(llr, coded=left > 0)
            if left:
                prior = checked_extrinsics(reception.code, prior, llr)
                mean, spread = constellation.moments(prior)
                variance = spread.mean(-1).double()
        return info

    def _demap(self, y: Tensor, variance: Tensor, prior: Tensor | None, points: Tensor) -> Tensor:
        one, noise_var = y.new_ones(1, 1), variance.to(y.real.dtype).unsqueeze(-2)
        absent = (None, one.real * 0, one.real * 0)
        given = Hypotheses(y.unsqueeze(-2), one, noise_var, *absent, prior, None, points[:, None])
        return separate(given, self.llr_limit or math.inf).source


def _linear_model(reception: Reception) -> tuple[Tensor, Tensor]:
    """H, [runs, slots * antennas, frames], and the noise's covariance, in double precision."""
    heard, slots = reception.antennas, reception.slots
    assert reception.relaying is not None
    relaying = map_tensors(lambda x: x.to(torch.complex128), reception.relaying)
    frames = relaying.gain.shape[1]
    identity = torch.eye(frames, dtype=torch.complex128, device=relaying.gain.device)
    # Row l: how much of each relay slot's own signal and noise is in the forwarded frame l.
    rows: list[Tensor] = []
    for frame in range(frames):
        row, beside = identity[frame], slots.relayed_beside(frame)
        if beside is not None:
            row = row + relaying.other_gain[:, frame] * rows[beside]
        rows.append(relaying.factor[:, frame] * row)
    forwarded = (heard.other.gain * slots.from_relay(torch.stack(rows, 1))[:, :, None]).flatten(
        1, 2
    )
    direct = (heard.source.gain * slots.from_source(identity[None])[:, :, None]).flatten(1, 2)
    thermal = (
        heard.noise_var + (relaying.thermal - 1) + heard.source.error_var + heard.other.error_var
    )
    thermal = thermal.expand(-1, -1, heard.antennas, -1).flatten(1)
    covariance = (forwarded * relaying.noise_var.mT) @ forwarded.mH + thermal.diag_embed()
    mixing = direct + forwarded * relaying.gain.mT
    if relaying.linear is None:
        return mixing, covariance
    distortion = (1 - relaying.linear.real**2).clamp(min=0)  # It takes the symbols' own way.
    return mixing * relaying.linear, covariance + distortion * mixing @ mixing.mH
