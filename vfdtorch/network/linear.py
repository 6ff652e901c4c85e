"""The linear model of amplify-and-forward relays, which the LMMSE destination needs."""

import torch
from torch import Tensor

from vfdtorch.core.tensors import power
from vfdtorch.core.trees import map_tensors
from vfdtorch.destination.reception import Relaying
from vfdtorch.kernels.masks import energy
from vfdtorch.network.nodes import Nodes, hear
from vfdtorch.network.protocols import Transmission


def relaying_of(nodes: Nodes, signal: Tensor, relayed: Tensor, noise: Tensor) -> Relaying:
    """Build the model from the relays' channel estimates.

    `signal` is the source's signal, `relayed` the relays' signal, and `noise` the noise at the
    relays.
    """
    link, hops = nodes.link, nodes.hops
    beside, hardware = link.timetable.beside_source, link.impairments
    sent = beside(torch.ones_like(relayed, dtype=torch.bool))
    leak = link.protocol.leak(Transmission(beside(nodes.leaking(relayed, "between_relays")), sent))
    signal = nodes.leaking(signal, "to_relay")
    heard = hear(hops.to_relay, signal, map_tensors(beside, hops.between_relays), leak, noise)
    at = link.protocol.listen(heard, sent[..., :1]).combined()
    factor, noise_var = link.relay.factor(at), at.noise_var + at.other_var
    if hardware.amplifier is None and hardware.noise is None:
        return Relaying(factor, at.gain, at.other_gain, noise_var)
    # Each relay's gain and distortion, as it can measure them between its input and its output.
    meant = factor * at.received
    factor = factor * (relayed * meant.conj()).sum(-1, True) / energy(meant)
    distortion = power(relayed - factor * at.received).mean(-1, True)
    noise_var = noise_var + hardware.noise_power - 1 + distortion / power(factor).clamp(min=1e-30)
    source = nodes.source.front_end
    linear = (source.points.conj() * source.response().points).mean(-1, keepdim=True).real
    linear = linear.expand(len(factor), 1, 1)
    return Relaying(factor, at.gain, at.other_gain, noise_var, hardware.noise_power, linear)
