"""A link's signals as named arrays, for use in other tools."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel import ChannelState
from vfdtorch.channel.ofdm import Ofdm
from vfdtorch.channel.streams import MAX_SEED, TRAINING, Streams
from vfdtorch.core.backend import default_device, on_host
from vfdtorch.core.checks import SettingError, integer, number
from vfdtorch.core.counts import counting
from vfdtorch.core.files import writing
from vfdtorch.core.part import overrides
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.core.trees import map_tensors
from vfdtorch.network import Draws, Link
from vfdtorch.network.draws import by_antenna
from vfdtorch.network.nodes import hear
from vfdtorch.network.protocols import Protocol, Transmission
from vfdtorch.report.arrays import check_suffix, write_arrays

FORMAT = 1
MAX_BYTES = 4 * 10**9  # No array is half of the whole, so each stays within MATLAB's 2 GB.
_BLOCK_SYMBOLS = 1 << 19
_CPU = torch.device("cpu")

Arrays = dict[str, Tensor]


def export(link: Link, snr_db: float, runs: int, seed: int = 0) -> dict[str, Tensor]:
    """Simulate some runs, and return their bits, signals, channel gains, pilots and noise.

    The result is a data set for training or for other tools. Its draws come from the random streams
    of `Link.draw(training=True)`, which no evaluation uses. An export of more than 4 GB is refused.

    Args:
        link: The link to simulate. Its relays detect and forward, and its destination's samples are
            recorded without being decoded.
        snr_db: The SNR in dB, from -300 to 300. It scales the channel gains, and not the noise.
        runs: The number of runs, at least 1.
        seed: The non-negative seed of the draws.

    Returns:
        CPU tensors by name, such as `bits`, [runs, frames, k], and `destination_samples`,
            [runs, slots, antennas, m]. The manual's page on exporting lists them all.

    Examples:
        No relay sends in the first slot, so the destination receives y = h x + w there.

        >>> arrays = export(Link(frames=3), snr_db=9, runs=5)
        >>> h, x = arrays["direct_gain"][:, 0, 0], arrays["source_signal"][:, 0]
        >>> y, w = arrays["destination_samples"][:, 0, 0], arrays["destination_noise"][:, 0, 0]
        >>> torch.allclose(y, h * x + w, atol=1e-4)
        True
    """
    plan, start = Export(link, snr_db, runs, seed), 0
    whole = {name: x.new_empty(plan.runs, *x.shape[1:]) for name, x in plan.sample.items()}
    for block in plan.blocks():
        for name, x in block.items():
            whole[name][start : start + len(x)] = x
        start += len(block["bits"])
    return whole | plan.constants()


class Export:
    """An export with checked settings. One trial run, `sample`, gives its shapes and its size."""

    def __init__(self, link: Link, snr_db: float, runs: int, seed: int = 0) -> None:
        self.link, self.snr_db = link, number("snr_db", snr_db, -300, 300)
        self.runs, self.seed = integer("runs", runs, 1, 10**9), integer("seed", seed, 0, MAX_SEED)
        self.sample = self._block(0, 1)
        each = sum(x.numel() * x.element_size() for x in self.sample.values())
        if each * self.runs > MAX_BYTES:
            problem = (
                f"would take {each * self.runs / 1e9:.3g} GB, and an export holds "
                f"{MAX_BYTES / 1e9:g} GB. Take at most {MAX_BYTES // each} runs for each seed."
            )
            raise SettingError("runs", runs, problem)

    def blocks(self) -> Iterator[Arrays]:
        antennas = max(self.link.channel.antennas)
        step = max(1, _BLOCK_SYMBOLS // (self.link.frames * self.link.symbols * antennas))
        for block, first in enumerate(range(0, self.runs, step)):
            yield self._block(block, min(step, self.runs - first))

    @torch.no_grad()
    def _block(self, block: int, runs: int) -> Arrays:
        link, streams = self.link, Streams(self.seed, self.snr_db, block, TRAINING)
        device = next((x.device for x in (*link.parameters(), *link.buffers())), _CPU)
        with _evaluating(link), counting(runs):
            with on_host(), seeded_globals(streams.generator("parts gains"), _CPU):
                gains = link.draw_gains(streams, runs, self.snr_db)
            with on_host(), seeded_globals(streams.generator("parts noise"), _CPU):
                draws = link.draw_around(streams, gains)
            with default_device(device), seeded_globals(streams.generator("parts"), device):
                arrays = _signals(link, draws.to(device))
        arrays |= _pilots(link, gains.by_name())
        return {name: x.cpu().resolve_conj() for name, x in arrays.items()}

    def constants(self) -> Arrays:
        """The arrays that are the same for all runs, such as the constellation points."""
        link, ofdm = self.link, self.link.waveform
        found = {
            "format": torch.tensor(FORMAT),
            "seed": torch.tensor(self.seed),
            "snr_db": torch.tensor(self.snr_db, dtype=torch.float64),
            "noise_var": torch.tensor(link.impairments.noise_power, dtype=torch.float64),
            "source_slots": torch.tensor(list(link.timetable.source_slots)),
            "relay_slots": torch.tensor(list(link.timetable.relay_slots)),
            "points": link.modulation.points_as(torch.complex64, _CPU),
            "relay_points": link.at_relays("modulation").points_as(torch.complex64, _CPU),
        }
        if isinstance(ofdm, Ofdm):
            found["source_pilots"], found["relay_pilots"] = ofdm.pilots(0), ofdm.pilots(1)
            found["pilot_places"] = torch.from_numpy(ofdm.pilot_places(link.symbols))
        elif groups := link.channel.pilot_groups(link.symbols):
            found["source_pilots"] = found["relay_pilots"] = torch.ones(groups) + 0j
            if spacing := getattr(link.channel, "pilot_spacing", 0):
                found["pilot_places"] = torch.arange(groups) * (spacing + 2)
        return {name: x.detach().cpu().clone() for name, x in found.items()}

    def write(self, path: Path) -> None:
        """Write a .npz or .mat file. Blocks are buffered in temporary files in the same folder."""
        check_suffix("output", path)
        with writing(path), ExitStack() as stack:
            spools = {
                name: stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
                for name in self.sample
            }
            for block in self.blocks():
                for name, x in block.items():
                    spools[name].write(x.numpy().tobytes())
            arrays = {name: x.numpy() for name, x in self.constants().items()}
            for name, x in self.sample.items():
                spools[name].flush()
                shape = (self.runs, *x.shape[1:])
                arrays[name] = np.memmap(spools[name], x.numpy().dtype, "r", shape=shape)
            write_arrays(path, arrays)


@contextmanager
def _evaluating(link: Link) -> Iterator[None]:
    modes = [(x, x.training) for x in link.modules()]
    link.eval()
    try:
        yield
    finally:
        for module, training in modes:
            module.training = training


def _signals(link: Link, draws: Draws) -> Arrays:
    nodes, timetable, symbols = link.nodes(draws), link.timetable, link.transmit(draws)
    hops, on_air = nodes.hops, nodes.source.send(symbols)
    relayed = link.run_relays(draws, symbols, on_air=on_air)
    crossing = {
        hop: nodes.leaking(signal, hop)
        for hop, signal in zip(hops._fields, [on_air] * 2 + [relayed.signal] * 2, strict=True)
    }
    by_frame = zip(crossing["between_relays"].unbind(1), relayed.sent.unbind(1), strict=True)
    leaks = [link.protocol.leak(Transmission(*x)) for x in by_frame]
    crossing["between_relays"] = torch.stack(leaks, 1)
    at_relays = hear(
        hops.to_relay,
        crossing["to_relay"],
        map_tensors(timetable.beside_source, hops.between_relays),
        timetable.beside_source(crossing["between_relays"]),
        by_antenna(draws.relay_noise),
    )
    at_destination = hear(
        map_tensors(timetable.from_source, hops.direct),
        timetable.from_source(crossing["direct"]),
        map_tensors(timetable.from_relay, hops.from_relay),
        timetable.from_relay(crossing["from_relay"]),
        by_antenna(draws.destination_noise),
    )
    found = {
        "bits": draws.bits,
        "coded_bits": link.code.encode(draws.bits),
        "source_symbols": symbols,
        "source_signal": on_air,
        "relay_signal": relayed.signal,
        "relay_sent": relayed.sent,
        "relay_of_frame": nodes.relay,
        "relay_samples": at_relays.samples,
        "relay_noise": by_antenna(draws.relay_noise),
        "destination_samples": at_destination.samples,
        "destination_noise": by_antenna(draws.destination_noise),
    }
    turned = hops.nodes is not None and hops.nodes.rotations is not None
    for name, hop in zip(hops._fields, hops, strict=True):
        found[f"{name}_gain"] = hop.true
        found[f"{name}_estimate"] = hop.belief.gain
        found[f"{name}_error_var"] = hop.belief.error_var
        if turned or (name == "between_relays" and overrides(link.protocol, Protocol, "leak")):
            found[f"{name}_signal"] = crossing[name]
    return found


def _pilots(link: Link, hops: ChannelState) -> Arrays:
    """The received pilot samples. OFDM stores them divided by the pilots, which is undone here."""
    found = {}
    for name, hop, comb in zip(hops._fields, hops, (0, 0, 1, 1), strict=True):
        if hop.belief.pilots is None or (samples := hop.belief.pilots.samples) is None:
            continue
        if isinstance(link.waveform, Ofdm):
            known = link.waveform.pilots(comb)[:, comb::2]
            samples = samples.reshape(*samples.shape[:3], *known.shape) * known
        found[f"{name}_pilot_samples"] = samples
    return found
