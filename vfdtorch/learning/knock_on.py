"""The effect of a relay's selection on later frames, which autograd cannot differentiate.

Silent positions reduce the interference at the other relay. That effect goes through hard
decisions, so it is estimated by finite differences: the link runs twice on the same draws, with
each frame's scores shifted by a random sign and then by the opposite one.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from vfdtorch.kernels.masks import count_differences, negative
from vfdtorch.network import Link
from vfdtorch.network.draws import Draws
from vfdtorch.relay import Observation

_SHIFT = 3.0  # In units of the score.
_REACH = 6  # A frame's shift is credited with the errors of this many frames, from its own on.


class _Shifted(nn.Module):
    def __init__(self, selector: nn.Module, shifts: Tensor) -> None:
        super().__init__()
        self.selector, self.shifts = selector, shifts
        self.reads_decoder_llr = getattr(selector, "reads_decoder_llr", True)
        self.levels: list[Tensor] = []

    def forward(self, seen: Observation) -> Tensor:
        scores, shift = self.selector(seen), self.shifts[:, len(self.levels), None]
        self.levels.append(scores.mean(-1))
        return scores.detach() + shift


def measured_loss(link: Link, draws: Draws, random: np.random.Generator) -> Tensor:
    """The real BER, with the gradient of its average over the shifts."""
    coins = torch.from_numpy(random.choice([-_SHIFT, _SHIFT], draws.bits.shape[:2]))
    shifts = coins.to(draws.bits.device, torch.float32)
    symbols, rates, levels = link.transmit(draws), [], []
    for sign in (1, -1):
        selector = _Shifted(link.selector, sign * shifts)
        signal = link.with_parts(selector=selector).run_relays(draws, symbols).signal
        with torch.no_grad():
            info = link.receive(draws, symbols, signal).info
        rates.append(count_differences(negative(info), draws.bits)[..., 0] / link.code.info_bits)
        levels.append(torch.stack(selector.levels, 1))
    change = pad(rates[0] - rates[1], (0, _REACH - 1)).unfold(1, _REACH, 1).sum(-1)
    pull = (change / (2 * shifts) * (levels[0] + levels[1]) / 2).mean()
    return (rates[0] + rates[1]).mean() / 2 + pull - pull.detach()
