"""Channel sounding under OFDM: pilots go through the amplifier, oscillators and channel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.front_end import FrontEnd, of_each_frame
from vfdtorch.channel.grid_estimate import Pooling, estimate, grid_of
from vfdtorch.channel.impairments import Impairments, ReceiverNoise
from vfdtorch.channel.links import Gains
from vfdtorch.channel.state import ChannelState, Hop, NodeDraws, Rotations
from vfdtorch.channel.streams import Streams, of_antenna

_COMBS = (0, 0, 1, 1)  # The subcarriers of the transmitter of each hop: even or odd.
_BESIDE = (2, 3, 0, 1)  # The hop whose pilots reach the same receiver.


class Paths(NamedTuple):
    """The channel gains, pilot noise and mean SNR of one hop. All start with [runs, frames]."""

    gains: Tensor  # [runs, frames, antennas, OFDM symbols or 1, subcarriers or 1]
    pilot_noise: Tensor  # [runs, frames, antennas, pilot symbols, the transmitter's subcarriers]
    mean_snr: Tensor


def draw_paths(link: Any, first: Gains, mean_snr: np.ndarray, noise: ReceiverNoise) -> list[Paths]:
    ofdm, paths = link.waveform, []
    gains = link.channel.on_grid(ofdm, ofdm.symbols_in_slot(link.symbols), first, mean_snr, noise)
    on_host = noise._replace(streams=noise.streams._replace(device=None))
    for name, gain, comb, mean in zip(ChannelState._fields, gains, _COMBS, mean_snr, strict=True):
        runs, frames, antennas = gain.shape[:3]
        shape = (runs, frames, ofdm.pilot_symbols * ofdm.subcarriers)
        each = [
            ofdm.noise(on_host, f"pilots {of_antenna(name, i)}", shape) for i in range(antennas)
        ]
        own = ofdm.grid(torch.stack(each, 2))[..., comb::2]
        paths.append(Paths(gain, own, torch.from_numpy(mean).float().expand(runs, -1)))
    return paths


def sounded(
    link: Any, paths: Sequence[Paths], nodes: NodeDraws | None, streams: Streams
) -> ChannelState:
    """Return the hops with their channel estimates. Without `nodes`, the hardware is ideal."""
    ofdm, timetable, runs = link.waveform, link.timetable, len(paths[0].gains)
    hardware = Impairments(noise=link.impairments.noise) if nodes is None else link.impairments
    nodes, oscillator = nodes or NodeDraws(), hardware.oscillator
    relay = nodes.relay_by_frame(link, runs, torch.device("cpu"))
    symbols, places = ofdm.symbols_in_slot(link.symbols), ofdm.pilot_places(link.symbols)
    data = np.delete(np.arange(symbols), places)

    front_end = FrontEnd(hardware, ofdm, torch.ones(1, dtype=torch.complex128))
    gains, response = [x.gains for x in paths], front_end.linear_response()
    time, frequency = link.channel.shapes(ofdm, symbols)
    if response is not None:
        gains, frequency = [x * response for x in gains], frequency * response.numpy()
    pilots = [ofdm.pilots(comb).flatten() for comb in (0, 1)]
    drawn: list[Tensor | None] = [None, None]
    if nodes.amplifiers is not None:
        drawn = [nodes.amplifiers[:, :1], of_each_frame(nodes.amplifiers[:, 1:], relay)]
    sent = [front_end._replace(drawn=drawn[comb])(pilots[comb]) for comb in (0, 1)]
    on_air = [sent[comb].expand(*relay.shape, -1) for comb in _COMBS]

    at_pilots, at_data = ([_at(x, where) for x in gains] for where in (places, data))
    if oscillator is not None:
        turns, leaks = oscillator.rotations(streams, timetable, relay, ofdm, symbols), []
        if link.protocol.relays == 1:  # A relay has no offset from itself.
            turns[-1] = torch.ones_like(turns[-1])
        for hop, turn in enumerate(turns):
            mean = turn.mean(-1, keepdim=True)
            on_air[hop] = ofdm.rotated(sent[_COMBS[hop]], _at(turn, places))
            at_data[hop] = at_data[hop] * _at(mean, data).unsqueeze(2)
            leaks.append(_at(turn, data) * (1 / _at(mean, data)))
        nodes = nodes._replace(rotations=Rotations(*leaks))

    arriving = [g * ofdm.grid(x).unsqueeze(2) for g, x in zip(at_pilots, on_air, strict=True)]
    distortion = [_pilot_error(front_end, pilots[comb], frequency, comb) for comb in (0, 1)]
    hops, leakage = [], 0.0 if oscillator is None else oscillator.leakage
    for hop, comb in enumerate(_COMBS):
        samples, mean_snr = (
            arriving[hop][..., comb::2] + paths[hop].pilot_noise,
            paths[hop].mean_snr,
        )
        # A quarter of the inter-carrier interference falls on the same comb, the rest on the other.
        unwanted = mean_snr * (distortion[comb] + leakage / 4)
        if link.has_relay and (link.protocol.relays > 1 or hop % 2 == 0):
            to_slots, own = (timetable.from_relay, timetable.source_copy)
            if comb:
                to_slots, own = timetable.from_source, timetable.relay_copy
            if hardware.amplifier is not None or oscillator is not None:
                samples = samples + own(to_slots(arriving[_BESIDE[hop]][..., comb::2]))
            unwanted = unwanted + own(to_slots(paths[_BESIDE[hop]].mean_snr)) * leakage * 3 / 4
        grid = grid_of(time, frequency, places, comb, link.symbols, ofdm.prefix, oscillator)
        pooling = _pooling(hop, relay, timetable)
        divided = samples * ofdm.grid(pilots[comb])[:, comb::2].conj().resolve_conj() * 0.5
        belief = estimate(grid, divided, mean_snr, hardware.noise_power / 2 + unwanted, pooling)
        true = at_data[hop].expand(-1, -1, -1, len(data), ofdm.subcarriers)
        hops.append(Hop(true.flatten(-2)[..., : link.symbols], belief))
    return ChannelState(*hops).with_nodes(nodes)


def _at(gains: Tensor, places: np.ndarray) -> Tensor:
    """Select the OFDM symbols at `places`, without a copy if they are evenly spaced."""
    if gains.shape[-2] == 1:
        return gains
    steps = set(np.diff(places).tolist()) or {1}
    if len(steps) > 1:
        return gains[..., places, :]
    return gains[..., int(places[0]) : int(places[-1]) + 1 : steps.pop(), :]


def _pilot_error(front_end: FrontEnd, pilots: Tensor, shapes: np.ndarray, comb: int) -> float:
    """The power of white noise that would harm the estimate as the amplifiers' distortion does.

    It is relative to the gain's power. The pilots are fixed, so their distortion is too.
    """
    if front_end.impairments.amplifier is None:
        return 0.0
    ofdm: Any = front_end.waveform
    errors = ofdm.grid((front_end.typical()(pilots) - pilots) * pilots.conj() / 2)[..., comb::2]
    overlaps = torch.from_numpy(abs(shapes[:, comb::2].conj().T @ shapes[:, comb::2]) ** 2).float()
    parts = torch.view_as_real(errors.mean(-2).to(torch.complex64)).mT
    harm = ((parts @ overlaps) * parts).sum((-1, -2)).mean()
    return (harm * ofdm.pilot_symbols / overlaps.diagonal().sqrt().sum()).item()


def _pooling(hop: int, relay: Tensor, timetable: Any) -> Pooling:
    """Group slots by frequency offset. A relay may use only past slots, the destination all."""
    listener = timetable.relay_copy(timetable.from_source(relay))
    ends = (0 * relay, relay, relay, relay * (int(relay.max()) + 1) + listener)
    return Pooling(ends[hop], causal=hop % 2 == 1)
