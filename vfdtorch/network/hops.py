"""Draw a link's four hops: fades, the choice of a relay, the nodes' hardware, and pilots."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch._released.gains import as_released
from vfdtorch.channel import ChannelState, Timetable
from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.state import BETWEEN_RELAYS, TO_RELAY, NodeDraws
from vfdtorch.channel.streams import Streams
from vfdtorch.core.trees import map_tensors
from vfdtorch.network.nodes import as_known


def draw_hops(
    link: Any,
    streams: Streams,
    runs: int,
    snr_db: float | np.ndarray,
    mean_snr: np.ndarray,
    tilt: Callable[[np.ndarray], np.ndarray] | None,
) -> ChannelState:
    noise, relay = ReceiverNoise(link.impairments, streams), None

    def draw_paths(candidate: int) -> Any:
        own = streams.of_candidate(candidate)
        true = link.fades(own, runs) * np.sqrt(mean_snr)
        first = link.gains(
            own, own.steer(true) if tilt is None or candidate else tilt(true), mean_snr
        )
        return link.waveform.paths(link, first, mean_snr, noise._replace(streams=own))

    paths, *others = map(draw_paths, range(link.protocol.candidates))
    if others:
        each = [paths, *others]
        known = [as_known(link.waveform.sounded(link, x, None, noise), link) for x in each]
        choice = link.protocol.choose(known, link.timetable)
        paths, relay = (
            _of_chosen(each, choice, link.timetable),
            link.protocol.chosen_relays(choice),
        )
    nodes = NodeDraws(relay, _draw_amplifiers(link, streams, runs))
    state = link.waveform.sounded(link, paths, nodes, noise)
    level = 10 ** (np.atleast_1d(snr_db) / 10) * link.power.relay
    met = link.protocol.state(as_released(state), streams, level, link.symbols)
    return as_released(met.by_name().with_nodes(state.nodes))


def _draw_amplifiers(link: Any, streams: Streams, runs: int) -> Tensor | None:
    if not (settings := link.impairments.random_settings):
        return None
    names = (f"amplifier of node {i}" for i in range(1 + link.protocol.relays))
    drawn = [streams.generator(name).random((runs, settings)) for name in names]
    return torch.from_numpy(np.stack(drawn, 1)).float()


def _of_chosen(
    candidates: Sequence[Sequence[Any]], choice: Tensor, timetable: Timetable
) -> list[Any]:
    """The four hops, with those into the listening relay from the candidate that was chosen.

    The hops are independent and identically distributed, so the first candidate's hop to the
    destination is used whichever relay is chosen.
    """
    hops = list(candidates[0])
    meanwhile = timetable.relay_copy(timetable.from_source(choice))  # By the frame that is sent.
    for hop, chosen in ((TO_RELAY, choice), (BETWEEN_RELAYS, meanwhile)):

        def pick(*each: Tensor, chosen: Tensor = chosen) -> Tensor:
            index = chosen.view(1, *chosen.shape, *[1] * (each[0].ndim - 2))
            return torch.stack(each).take_along_dim(index, 0)[0]

        hops[hop] = map_tensors(pick, *(x[hop] for x in candidates))
    return hops
