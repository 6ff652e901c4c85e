"""The destination of amplify-and-forward."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from vfdtorch.coding.frame import extrinsics
from vfdtorch.core.checks import integer, number
from vfdtorch.core.part import Need, Trait, provides
from vfdtorch.core.trees import map_tensors
from vfdtorch.destination.base import Combination, Destination
from vfdtorch.destination.linear_chain import ChainFilter
from vfdtorch.destination.reception import Reception
from vfdtorch.modem.hypotheses import Hypotheses, separate


class Lmmse(Destination):
    """The turbo LMMSE receiver for amplify-and-forward, with soft interference cancellation.

    At each symbol position, the samples of all slots are y = H x + w, where x holds that symbol of
    every frame and the noise w has a known covariance. The receiver therefore needs every channel
    gain of the run, including those at the relays. Under hardware impairments it is also given the
    power of the noise and of each amplifier's distortion.

    Each receiver iteration cancels the soft symbols of the other frames, applies the LMMSE filter,
    and decodes. The next takes its soft symbols from the decoder's extrinsic LLRs. Under block
    fading the filter uses one symbol variance for each frame.

    It maps a `Reception` to the LLRs of the information bits, [runs, frames, k].

    Args:
        passes: The number of receiver iterations, from 1 to 100.
        llr_limit: The magnitude in nats, above 0, to which the decoder's input is clipped. None
            does not clip.

    Examples:
        Soft cancellation removes errors that the linear filter alone leaves.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Always, Amplify
        >>> def bit_errors(destination):
        ...     link = Link(Always(), destination, Amplify(), frames=4)
        ...     draws = link.draw(snr_db=6.0, runs=16)
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> bit_errors(Lmmse(passes=4)) < bit_errors(Lmmse(passes=1))
        True
    """

    reads_relaying = True
    needs = frozenset({Need.RELAY_GAINS})

    def __init__(self, passes: int = 4, llr_limit: float | None = 15.0) -> None:
        super().__init__()
        self.passes = integer("passes", passes, 1, 100)
        if llr_limit is not None:
            llr_limit = number("llr_limit", llr_limit, 0, 1e30, above=True)
        self.llr_limit = llr_limit

    def refusal(self, link: Any) -> str:
        name = f"the destination {type(self).__name__}"
        detectors, estimators = (
            (link.part(x), link.at_relays(x)) for x in ("detector", "estimator")
        )
        ideal = all(provides(x, Trait.IDEAL_MODEL) for x in detectors)
        if not ideal or any(provides(x, Trait.USES_DATA) for x in estimators):
            return (
                f"{name} filters linearly, and so takes only detector=nominal, with "
                "estimator=pilots or known"
            )
        return ""

    def hand_built_rival(self) -> "Lmmse":
        return Lmmse()

    def combine(self, reception: Reception) -> Combination:
        """Return the LLRs of the coded bits after the first LMMSE filtering, [runs, frames, n]."""
        assert reception.relaying is not None
        heard, relaying = reception.antennas, reception.relaying
        steady = heard.source.gain.shape[-1] == relaying.gain.shape[-1] == 1
        separator = _BlockFilter.of(reception) if steady else ChainFilter(reception)
        return Combination(self._demap(reception, separator(None), None), state=separator)

    def decode(self, reception: Reception, combination: Combination) -> Tensor:
        """Run the further receiver iterations, and return the LLRs [runs, frames, k]."""
        llr, code = combination.llr, reception.code
        for _ in range(self.passes - 1):
            prior = extrinsics(code, llr)
            separated = combination.state(reception.constellation.moments(prior))
            llr = self._demap(reception, separated, prior)
        return code.decode(llr, coded=False).info

    def _demap(
        self, reception: Reception, separated: tuple[Tensor, Tensor], prior: Tensor | None
    ) -> Tensor:
        y, variance = separated
        points = reception.constellation.points_as(y.dtype, y.device)
        one, noise_var = y.new_ones(1, 1), variance.to(y.real.dtype).unsqueeze(-2)
        absent = (None, one.real * 0, one.real * 0)
        given = Hypotheses(y.unsqueeze(-2), one, noise_var, *absent, prior, None, points[:, None])
        return separate(given, self.llr_limit or math.inf).source


class _BlockFilter(NamedTuple):
    """The LMMSE filter of a run under block fading, which is the same at all symbol positions."""

    samples: Tensor
    mixing: Tensor
    matched: Tensor

    @staticmethod
    def of(reception: Reception) -> "_BlockFilter":
        mixing, covariance = _linear_model(reception)
        matched = torch.linalg.solve_ex(covariance, mixing).result.mH
        return _BlockFilter(reception.antennas.samples.flatten(1, 2), mixing, matched)

    def __call__(self, soft: tuple[Tensor, Tensor] | None) -> tuple[Tensor, Tensor]:
        """Each symbol's unbiased estimate and error variance, given the others' soft symbols."""
        samples, mixing, matched = self
        gram = matched @ mixing
        identity = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
        variance = (
            gram.real.new_ones(gram.shape[:-1]) if soft is None else soft[1].mean(-1).double()
        )
        filters = torch.linalg.solve_ex(identity + gram * variance[:, None], matched).result
        response = filters @ mixing
        own = response.diagonal(0, -2, -1).real.clamp(min=1e-12)[..., None]
        estimate = (filters / own).to(samples.dtype) @ samples
        if soft is not None:
            estimate = estimate - (response / own - identity).to(samples.dtype) @ soft[0]
        return estimate, (1 / own - variance[..., None]).clamp(min=1e-12)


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
    distortion = (1 - relaying.linear.real**2).clamp(min=0)  # It crosses the same hops as x.
    return mixing * relaying.linear, covariance + distortion * mixing @ mixing.mH
