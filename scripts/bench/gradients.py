"""Forward plus backward, beside the fused forward pass, the torch path and Sionna."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from decoders import BITS, decoders, received, with_backward
from timing import best_times, show
from torch import Tensor

from vfdtorch import ConvolutionalCode, Link, bcjr, qam, use_backend
from vfdtorch.coding import SerialCode
from vfdtorch.modem import detect

FRAMES = 640
Case = tuple[Callable[..., Tensor], list[Tensor]]


def _serial(info_bits: int = BITS, frames: int = FRAMES, stop_llr: float | None = 12.0) -> Case:
    """On the destination's LLRs of the default link at 6 dB."""
    link = Link(code=SerialCode(info_bits, stop_llr=stop_llr))
    draws = link.draw(6.0, frames // link.frames)
    symbols = link.transmit(draws)
    copies = link.reception(draws, symbols, link.run_relays(draws, symbols).signal).detect(0.2)
    inputs = [copies.source + copies.relay, torch.ones(link.code.iterations, 2)]
    return lambda llr, scales: link.code.decode(llr, scales=scales).info, inputs


def _detector(order: int, symbols: int = BITS, frames: int = FRAMES) -> Case:
    def both(*inputs: Any) -> Tensor:
        found = detect(qam(order), *inputs)
        return found.source + found.other

    y, gain, other = (3 * torch.randn(frames, m, dtype=torch.cfloat) for m in (symbols, 1, 1))
    ones = torch.ones(frames, 1)
    return both, [y, gain, ones, other, ones / 10, ones / 5]


def _bcjr(bits: int = BITS, frames: int = FRAMES) -> Case:
    code = ConvolutionalCode((0o7, 0o5))
    return lambda llr: bcjr(code, llr).info, [received(code, frames, bits)]


def _differentiate(case: Case, backend: str) -> None:
    function, inputs = case
    with use_backend(backend):
        out = function(*(x.detach().requires_grad_() for x in inputs))
        out.backward(torch.ones_like(out))


def _peak_bytes(case: Case) -> int:
    """What autograd keeps, plus the largest working memory of a kernel."""
    saved = {}

    def keep(x: Tensor) -> Tensor:
        saved[x.untyped_storage().data_ptr()] = x.untyped_storage().nbytes()
        return x

    _differentiate(case, "fused")  # Compiles.
    tracemalloc.start()  # It sees numpy's buffers, which are the kernels' scratch.
    with torch.autograd.graph.saved_tensors_hooks(keep, lambda x: x):
        _differentiate(case, "fused")
    scratch = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return sum(saved.values()) + scratch


def gradients() -> None:
    kinds: dict[str, Callable[..., Case]] = {
        "BCJR (7,5)": _bcjr,
        "serial decoder": _serial,
        "serial decoder, no stopping": partial(_serial, stop_llr=None),
        "detector, QPSK": partial(_detector, 4),
        "detector, 16-QAM": partial(_detector, 16),
    }
    lines = []
    for name, make in kinds.items():
        case, few = make(), make(BITS, 160)
        calls: dict[str, Any] = {
            "forward": partial(case[0], *case[1]),
            "both": partial(_differentiate, case, "fused"),
        }
        times = best_times(calls, 9)
        plain = best_times({0: partial(_differentiate, few, "torch")}, 2)[0] * FRAMES / 160
        growth = _peak_bytes(make(10 * BITS, 160)) / _peak_bytes(few)
        ratios = (times["both"] / times["forward"], plain / times["both"], growth)
        lines.append([name, f"{times['forward'] * 1e3:.1f}", *(f"{x:.1f}" for x in ratios)])
    header = [
        "block",
        "forward ms",
        "with backward, x",
        "torch path, x that",
        "memory at 10x length",
    ]
    show(f"Gradients of every input, on {FRAMES} frames", header, lines)
    _beside_sionna()


def _beside_sionna() -> None:
    code = ConvolutionalCode((0o7, 0o5))
    sides = {name: f for name, f in decoders(code).items() if name not in ("torch", "komm")}
    inputs = [received(code, frames) for frames in (256, 1024, 2048)]
    calls = {
        (name, len(x)): partial(with_backward, f, x) for x in inputs for name, f in sides.items()
    }
    rates = {key: key[1] * BITS / t / 1e6 for key, t in best_times(calls, 3).items()}
    ours, theirs = (
        max(rate for (name, _), rate in rates.items() if name.startswith(side))
        for side in ("fused", "sionna")
    )
    line = [f"{x:.3g}" for x in (ours, theirs, ours / theirs)]
    title = "BCJR on (7,5) with its gradient, Mbit/s, each side at its best batch"
    show(title, ["fused", "Sionna", "x Sionna"], [line])
