"""OFDM beside the default chain, at ten times its size, and beside a single link in Sionna."""

import os
import time
from collections.abc import Callable
from functools import partial

import torch
from chain import SNR_DB, errors
from timing import best_times, show
from torch.profiler import ProfilerActivity, profile

from vfdtorch import Link
from vfdtorch.channel import Impairments, Multipath, Ofdm, Oscillator, Rapp
from vfdtorch.coding import Ldpc5g, SerialCode

RUNS, FEW_RUNS, THEIR_FRAMES = 256, 32, 128
HARDWARE = {
    "multipath, pilots": Impairments(),
    "with amplifier and oscillators": Impairments(Rapp(), None, Oscillator()),
}
_cpu_times = partial(best_times, clock=time.process_time)


def ofdm() -> None:
    _beside_default()
    _growth()
    _beside_sionna()


def _beside_default() -> None:
    links = {"default": Link()}
    links |= {name: Link(channel=Multipath(), impairments=x) for name, x in HARDWARE.items()}
    times = _cpu_times({name: partial(errors, x, RUNS) for name, x in links.items()}, 6)
    lines = [
        [name, f"{t / RUNS * 1e6:.0f}", f"{t / times['default']:.2f}"] for name, t in times.items()
    ]
    show("The whole chain with QPSK at 12 dB", ["link", "us a run", "x default"], lines)


@torch.no_grad()
def _one_pass(link: Link, runs: int = FEW_RUNS) -> None:
    link(link.draw(SNR_DB, runs))


def _peak_bytes(call: Callable[[], object]) -> int:
    """The most that torch's allocator holds at once, above what it held before."""
    os.environ.setdefault("KINETO_LOG_LEVEL", "6")  # The profiler would announce itself.
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as profiler:
        call()
    events = [x for x in profiler.profiler.kineto_results.events() if x.name() == "[memory]"]
    held = peak = 0
    for event in sorted(events, key=lambda x: x.start_ns()):
        held += event.nbytes()
        peak = max(peak, held)
    return peak


def _growth() -> None:
    """The band stays the same, and so do the paths that have any power."""
    lines, default = [], Ofdm()
    for name, hardware in HARDWARE.items():
        calls = {}
        for size in (1, 10):
            waveform = Ofdm(size * default.subcarriers, default.spacing / size)
            code = SerialCode(512 * size)
            link = Link(channel=Multipath(), code=code, impairments=hardware, waveform=waveform)
            calls[size] = partial(_one_pass, link)
        times, peaks = _cpu_times(calls, 3), {n: _peak_bytes(x) for n, x in calls.items()}
        figures = (times[10] / times[1], peaks[1] / 1e6, peaks[10] / peaks[1])
        lines.append([name, *(f"{x:.1f}" for x in figures)])
    title = f"Ten times the subcarriers and bits, on {FEW_RUNS} runs in one batch"
    show(title, ["link", "x time", "peak MB before", "x peak memory"], lines)


def _sionna_links(spread: float) -> dict[str, Callable[[], float]]:
    """One transmitter and one receiver on our grid. Each call sends frames, and gives its FER."""
    from sionna import phy

    default, noise_var = Ofdm(), torch.tensor(10 ** (-SNR_DB / 10))
    grid = phy.ofdm.ResourceGrid(
        10,
        64,
        default.spacing,
        1,
        1,
        16,
        pilot_pattern="kronecker",
        pilot_ofdm_symbol_indices=[0, 9],
    )
    encoder = phy.fec.ldpc.LDPC5GEncoder(512, 1024)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)
    mapper, demapper = phy.mapping.Mapper("qam", 2), phy.mapping.Demapper("app", "qam", 2)
    to_grid = phy.ofdm.ResourceGridMapper(grid)
    channel = phy.channel.OFDMChannel(phy.channel.tr38901.TDL("A", spread, 3.5e9), grid)
    equalizer = phy.ofdm.LMMSEEqualizer(grid, phy.mimo.StreamManagement([[1]], 1))
    in_frequency = phy.ofdm.tdl_freq_cov_mat("A", default.spacing, 64, spread)
    in_time = torch.ones(10, 10, dtype=torch.complex64)
    estimators = {
        "Sionna, LMMSE": phy.ofdm.LMMSEChannelEstimator(grid, in_time, in_frequency, order="f-t"),
        "Sionna, LS with linear interpolation": phy.ofdm.LSChannelEstimator(grid, "lin"),
    }

    @torch.no_grad()
    def send(estimator: Callable[..., tuple[torch.Tensor, torch.Tensor]]) -> float:
        bits = torch.randint(2, (THEIR_FRAMES, 1, 1, 512)).float()
        received = channel(to_grid(mapper(encoder(bits))), noise_var)
        equalized = equalizer(received, *estimator(received, noise_var), noise_var)
        return (decoder(demapper(*equalized)) != bits).any(-1).float().mean().item()

    return {name: partial(send, x) for name, x in estimators.items()}


def _beside_sionna() -> None:
    spread = 5e-8
    link = Link(channel=Multipath(profile="tdl_a", delay_spread=spread), code=Ldpc5g())
    theirs = _sionna_links(spread)
    sides: dict[str, Callable[[], object]] = {"ours": partial(errors, link, RUNS // 2), **theirs}
    times = _cpu_times(sides, 3)
    frames = {name: THEIR_FRAMES if name in theirs else RUNS // 2 * link.frames for name in times}
    each = {name: t / frames[name] for name, t in times.items()}
    ours = each["ours"]
    lines = [
        [
            name,
            f"{t * 1e6:.0f}",
            f"{t / ours:.1f}",
            f"{theirs[name]():.2f}" if name in theirs else "",
        ]
        for name, t in each.items()
    ]
    title = "TDL-A, QPSK and the 5G LDPC code (1024, 512) at 12 dB, for each delivered frame"
    show(title, ["chain", "us a frame", "x ours", "FER"], lines)
