"""What the destination observes in a run, and what it answers.

A destination is any nn.Module that maps a Reception to the LLRs of the information
bits, [runs, frames, k], or to a Decision.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from vfdtorch.coding import FrameCode
from vfdtorch.modem import Constellation, detect
from vfdtorch.modem.detector import DETECTOR_LIMIT
from vfdtorch.tensors import exceeds


class Decision(NamedTuple):
    """`info`: LLRs, [runs, frames, k]. `silent`: where it finds silence, [runs, frames, m]."""

    info: Tensor
    silent: Tensor | None = None


class Copies(NamedTuple):
    """The detector's output by frame: LLRs of its two copies, and the evidence for silence."""

    source: Tensor
    relay: Tensor
    silence: Tensor


@dataclass(frozen=True)
class Reception:
    """`received` is [runs, frames + 1, m], and the other tensors are [runs, frames + 1, 1].

    Gains are the destination's estimates, and zero in a slot without that signal.
    """

    code: FrameCode
    constellation: Constellation
    has_relay: bool
    received: Tensor
    source_gain: Tensor
    relay_gain: Tensor
    noise_var: Tensor  # Thermal noise and the error of `source_gain`.
    relay_error_var: Tensor

    def detect(
        self,
        silence_prior: Tensor | float,
        source_prior: Tensor | None = None,
        relay_prior: Tensor | None = None,
        limit: float = DETECTOR_LIMIT,
    ) -> Copies:
        """Separate every slot. Priors are by frame: [runs, frames, 1] and [runs, frames, n]."""
        if not self.has_relay:
            silence_prior = 1.0
        elif isinstance(silence_prior, Tensor) and silence_prior.ndim == 3:
            silence_prior = from_relay(silence_prior)
        out = detect(
            self.constellation,
            self.received,
            self.source_gain,
            self.noise_var,
            self.relay_gain,
            self.relay_error_var,
            silence_prior,
            None if source_prior is None else from_source(source_prior),
            None if relay_prior is None else from_relay(relay_prior),
            limit,
            max(limit, DETECTOR_LIMIT),  # A low limit on the LLRs must not hide silence.
        )
        return Copies(out.source[:, :-1], out.other[:, 1:], out.silence[:, 1:])

    def silent(self, copies: Copies, silence_prior: Tensor | float) -> Tensor:
        """The positions at which silence is more likely than not."""
        chance = torch.as_tensor(silence_prior if self.has_relay else 1.0)
        return exceeds(copies.silence, -chance.to(copies.silence).logit())

    def of_runs(self, runs: Tensor) -> "Reception":
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: x[runs] for k, x in values.items() if isinstance(x, Tensor)})  # type: ignore[arg-type]


def from_source(x: Tensor) -> Tensor:
    """By frame -> by slot. The source is silent in the last slot."""
    return pad(x, (0, 0, 0, 1))


def from_relay(x: Tensor) -> Tensor:
    """By frame -> by slot. The relays are silent in the first slot."""
    return pad(x, (0, 0, 1, 0))
