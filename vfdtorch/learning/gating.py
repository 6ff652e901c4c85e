"""A smooth gate between sending a symbol and silence, as the destination sees it."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from vfdtorch.destination.reception import Copies, Reception, from_relay
from vfdtorch.draws import Draws
from vfdtorch.network import Link


@dataclass(frozen=True)
class _GatedReception(Reception):
    """Blends the detector's outputs for a sent and a silent symbol.

    Detecting the scaled symbol in `received` would not do. No hypothesis fits it, so training
    would only learn to avoid half-open gates.
    """

    if_sent: Tensor
    if_silent: Tensor
    gate: Tensor

    def detect(self, *arguments: Any, **options: Any) -> Copies:
        sent, silent = (
            Reception.detect(replace(self, received=x), *arguments, **options)
            for x in (self.if_sent, self.if_silent)
        )
        by_bit = self.gate.repeat_interleave(self.constellation.bits_per_symbol, -1)
        gates = (from_relay(by_bit)[:, :-1], by_bit, self.gate)
        return Copies(*map(torch.lerp, silent, sent, gates))


def gated_reception(
    link: Link, draws: Draws, symbols: Tensor, offered: Tensor, gate: Tensor
) -> Reception:
    """`gate`, [runs, frames, m], is the chance that each offered symbol is sent."""
    scaled, sent, silent = (link.reception(draws, symbols, offered * x) for x in (gate, 1, 0))
    return _GatedReception(
        **vars(scaled), if_sent=sent.received, if_silent=silent.received, gate=gate
    )
