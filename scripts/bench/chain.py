"""The whole chain: its cost beside that of its noise, its stages, and how it scales."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from release import RELEASE, against_release
from timing import best_times, show

from vfdtorch import Link, Sweep, compare, rows_of, simulate
from vfdtorch.coding import SerialCode
from vfdtorch.destination import ReliabilityAware
from vfdtorch.montecarlo.blocks import block_runs
from vfdtorch.relay import Always, JointRelay, PaperRelay

SNR_DB, RUNS = 12.0, 1024


def errors(link: Link, runs: int = RUNS, threads: int = 1) -> int:
    results = simulate(link, Sweep([SNR_DB], runs, None), threads=threads)
    return rows_of(results)[0]["bit_errors"]


def one_scheme(name: str) -> Callable[[], int]:
    link = Link()
    if name != "default":
        link = Link(Always(), ReliabilityAware(4), JointRelay(passes=4 if "both" in name else 1))
    return partial(errors, link, 1536)


def release() -> None:
    lines = []
    for name in ("default", "joint, 4 at the destination", "joint, 4 at both"):
        now, then = against_release(one_scheme, name)
        same = "the same" if now.result == then.result else f"{now.result}, {then.result}"
        lines.append(
            [name, f"{now.seconds / 1536e-6:.0f}", f"{now.seconds / then.seconds:.2f}", same]
        )
    header = ["chain and receiver iterations", "us a run", f"x {RELEASE}", "bit errors"]
    show("CPU time at 12 dB, against the release", header, lines)


def _noise(batch: int) -> None:
    for _ in range(RUNS // batch):
        torch.randn(batch, 41, 512, dtype=torch.complex64)


def chain() -> None:
    paper = Link(relay=PaperRelay("frame"))
    links = {"frame, modified_map": paper, "inferred, modified_map": Link()}
    for passes in (1, 2, 3, 4):
        links[f"frame, reliability_aware, {passes} iteration(s)"] = paper.with_parts(
            destination=ReliabilityAware(passes)
        )
    calls: dict[Any, Callable[[], object]] = {n: partial(_noise, n) for n in (8, 128)}
    times = best_times(calls | {name: partial(errors, x) for name, x in links.items()}, 4)
    noise, base = min(times.pop(8), times.pop(128)), times["frame, modified_map"]
    lines = [
        [name, f"{t / RUNS * 1e6:.0f}", f"{t / noise:.2f}", f"{t / base:.2f}"]
        for name, t in {"torch.randn": noise, **times}.items()
    ]
    show("One scheme at 12 dB", ["chain", "us a run", "x randn", "x first chain"], lines)
    _stages(paper)


@torch.no_grad()
def _stages(link: Link) -> None:
    spent = defaultdict(list)

    def timed(stage: str, call: Callable[..., Any], *arguments: Any) -> Any:
        start = time.perf_counter()
        result = call(*arguments)
        spent[stage].append(time.perf_counter() - start)
        return result

    for seed in range(8):
        draws = timed("draws", link.draw, SNR_DB, block_runs(link), seed)
        symbols = timed("source", link.transmit, draws)
        relayed = timed("relays", link.run_relays, draws, symbols)
        timed("destination", link.receive, draws, symbols, relayed.signal)
    best = {stage: min(times) / block_runs(link) * 1e6 for stage, times in spent.items()}
    lines = [[stage, f"{t:.0f}", f"{t / sum(best.values()):.0%}"] for stage, t in best.items()]
    show("The first chain by stage", ["stage", "us a run", "share"], lines)


def scaling() -> None:
    counts = [errors(Link(), RUNS, threads) for threads in (1, 2)]
    times = best_times({n: partial(errors, Link(), 8192, n) for n in (1, 2)}, 3)
    print(f"\nTwo threads over one, on 8,192 runs: x {times[1] / times[2]:.2f}")
    print(f"Bit errors in {RUNS} runs, on one thread and on two: {counts}")
    cases = {
        "default": (Link(), 512),
        "frame length": (Link(code=SerialCode(5120)), 512),
        "frames": (Link(frames=200), 512),
        "runs": (Link(), 5120),
    }
    spent = best_times({name: partial(errors, *case) for name, case in cases.items()}, 3)
    lines = [[name, f"{spent[name] / spent['default']:.1f}"] for name in list(cases)[1:]]
    show("Time at ten times the size", ["ten times the", "x time"], lines)


def stopping() -> None:
    links = {"early": Link(), "all": Link(code=SerialCode(stop_llr=None))}
    ratios = compare(simulate(links, Sweep([0, 6, 12, 18], 4096, None)), "all").ratios
    names = ("ratio", "ratio_low", "ratio_high")
    lines = [[f"{x['snr_db']:g}", *(f"{x[name]:.5f}" for name in names)] for x in ratios]
    title = "BER with early stopping over BER with every iteration, on 4,096 shared runs"
    show(title, ["SNR dB", "ratio", "95% from", "to"], lines)
