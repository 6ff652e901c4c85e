"""A smooth gate between sending a symbol and silence, as the destination sees it."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from vfdtorch._released.views import fields_of
from vfdtorch.destination.reception import Copies, Reception
from vfdtorch.network import Link
from vfdtorch.network.draws import Draws


@dataclass(frozen=True, kw_only=True)
class _GatedReception(Reception):
    """Blends the detector's outputs for a sent and a silent symbol.

    Detecting the scaled symbol in `received` would not do. No hypothesis fits it, so training
    would only learn to avoid half-open gates.
    """

    if_sent: Reception
    if_silent: Reception
    gate: Tensor

    def detect(self, *arguments: Any, **options: Any) -> Copies:
        sent, silent = (x.detect(*arguments, **options) for x in (self.if_sent, self.if_silent))
        by_bit = self.gate.repeat_interleave(self.constellation.bits_per_symbol, -1)
        gates = (self.slots.beside_source(by_bit), by_bit, self.gate)
        return Copies(*map(torch.lerp, silent, sent, gates))

    def refined(self, *arguments: Any, **options: Any) -> Reception:
        sent, silent = (x.refined(*arguments, **options) for x in (self.if_sent, self.if_silent))
        return self.changed(if_sent=sent, if_silent=silent)

    def of_runs(self, runs: Tensor) -> Reception:
        sent, silent = (x.of_runs(runs) for x in (self.if_sent, self.if_silent))
        return super().of_runs(runs).changed(if_sent=sent, if_silent=silent)


def gated_reception(
    link: Link, draws: Draws, symbols: Tensor, offered: Tensor, gate: Tensor
) -> Reception:
    """`gate`, [runs, frames, m], is the probability that each offered symbol is sent."""
    on_air = link.nodes(draws).relays.send(offered)
    scaled, sent, silent = (link.reception(draws, symbols, on_air * x) for x in (gate, 1, 0))
    return _GatedReception(**fields_of(scaled), if_sent=sent, if_silent=silent, gate=gate)
