"""The input features of the learned selectors. Each is of order one, for any constellation."""

from functools import reduce

import torch
from torch import Tensor
from torch.nn.functional import pad

from vfdtorch.core.layers import level
from vfdtorch.core.tensors import power
from vfdtorch.relay.observation import Observation

STATE_FEATURES = 5
FEATURE_COUNTS = {"local": 24, "joint": 39}


def link_state(seen: Observation) -> Tensor:
    """[runs, 5]: the SNR, the interference, two SINRs and the other relay's forwarded share."""
    powers = (power(seen.gain), seen.noise_var, seen.interference)
    signal, noise, interference = (x.mean(-1, keepdim=True) for x in powers)
    ratios = (
        signal / noise,
        1 + interference / noise,
        signal / (noise + interference),
        signal / (noise + seen.other_share * interference),
    )
    return torch.cat([*map(level, ratios), seen.other_share], -1)


def symbol_features(seen: Observation, kind: str) -> Tensor:
    """[runs, features, m]. `joint` adds the joint detector's LLRs, raw and decoded."""
    deviation = seen.deviation / (seen.deviation + 0.5) * 2 - 1
    certainty = _squash(seen.decoded.info).abs().mean(-1, keepdim=True)
    features = [
        deviation,
        deviation.mean(-1, keepdim=True),
        certainty,
        seen.relay.interfered(seen),
        (1 - certainty).clamp(min=0).sqrt(),
        *link_state(seen).split(1, -1),
        *_agreement(seen, seen.channel_llr),
        *_agreement(seen, seen.decoder_llr),
    ]
    if kind == "joint":
        features += [*_agreement(seen, seen.joint.source), *_agreement(seen, seen.joint_llr)]
        features.append(_squash(seen.joint.silence))
    return torch.stack(torch.broadcast_tensors(*features), -2)


def _squash(llr: Tensor) -> Tensor:
    return llr / (llr.abs() + 4)


def _agreement(seen: Observation, llr: Tensor) -> list[Tensor]:
    """How well LLRs support the bits to be forwarded: here, nearby and over the frame.

    A decoding error flips the accumulator, and so a long stretch of doped bits. With the
    paper's doping a symbol's last bit is doped, which is why its neighbours matter.
    """
    bits = _squash(seen.signed(llr)).unbind(-1)
    weakest, last = reduce(torch.minimum, bits), bits[-1].contiguous()
    total = pad(pad(last, (8, 8)).cumsum(-1), (1, 0))
    length = last.shape[-1]

    def mean(first: int, stop: int) -> Tensor:
        return (total[..., 8 + stop :][..., :length] - total[..., 8 + first :][..., :length]) / (
            stop - first
        )

    nearby = [mean(-2, 0), mean(1, 3), mean(-8, 9)]
    return [bits[0], last, weakest, *nearby, weakest.mean(-1, keepdim=True)]
