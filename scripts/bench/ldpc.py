"""The LDPC decoder beside Sionna's, on the same LLRs, and beside the release.

The environment variable LDPC_MATRIX may name an alist, to take the place of the 5G code (576, 288).
"""

import inspect
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from release import against_release
from timing import best_times, show
from torch import Tensor

from vfdtorch.coding import Ldpc, Ldpc5g

FRAMES = 2048
EB_N0_DB = 2.0
OPTIONS: dict[str, dict[str, Any]] = {
    "sum-product": {},
    "sum-product, syndrome": {"stop_on_syndrome": True},
    "min-sum": {"algorithm": "min_sum"},
    "min-sum, syndrome": {"algorithm": "min_sum", "stop_on_syndrome": True},
}


def ldpc() -> None:
    _beside_sionna()
    matrix = None
    if file := os.environ.get("LDPC_MATRIX"):
        from vfdtorch.coding.alist import read_matrix  # The release has no reader.

        matrix = read_matrix(Path(file), None)
        matrix = matrix.T if matrix.shape[0] > matrix.shape[1] else matrix
    name = Path(file).name if file else "5G LDPC (576, 288)"
    _beside_the_release(name, matrix)
    _loss_of_min_sum(name, matrix)


def _code(matrix: Any, **options: Any) -> Ldpc:
    return Ldpc5g(288, 576, **options) if matrix is None else Ldpc(matrix, **options)


def _draws(code: Ldpc, seed: int) -> tuple[Tensor, Callable[[float], Tensor]]:
    """Bits, and their LLRs at any Eb/N0 in dB."""
    generator = torch.Generator().manual_seed(seed)
    bits = torch.randint(2, (FRAMES, code.info_bits), generator=generator)
    signs = 1.0 - 2.0 * code.encode(bits)
    noise = torch.randn(signs.shape, generator=generator)

    def llr(eb_n0_db: float) -> Tensor:
        mean = 4 * code.info_bits / code.coded_bits * 10 ** (eb_n0_db / 10)
        return mean * signs + (2 * mean) ** 0.5 * noise

    return bits, llr


def _failed(info: Tensor, bits: Tensor) -> Tensor:
    return ((info < 0) != bits).any(-1)


def prepared(matrix: Any, options: dict[str, Any]) -> Callable[[], Tensor]:
    """A decoding with these options, or in the release without them."""
    code = _code(
        matrix, **options if "algorithm" in inspect.signature(Ldpc.__init__).parameters else {}
    )
    llr = _draws(code, 0)[1](EB_N0_DB)
    return lambda: code.decode(llr).info


def _beside_the_release(title: str, matrix: Any) -> None:
    lines, bits = [], _draws(_code(matrix), 0)[0]
    for name, options in OPTIONS.items():
        now, old = against_release(prepared, matrix, options, rounds=10)
        rates = [bits.numel() / x.seconds / 1e6 for x in (now, old)]
        figures = (_failed(now.result, bits).float().mean(), *rates, old.seconds / now.seconds)
        same = "yes" if now.result.equal(old.result) else "no"
        lines.append([name, *(f"{x:.3g}" for x in figures), same])
    header = ["decoder", "FER", "Mbit/s", "the release's", "x the release", "same outputs"]
    show(f"{title} at Eb/N0 = {EB_N0_DB:g} dB, {FRAMES} shared frames", header, lines)


def _loss_of_min_sum(title: str, matrix: Any, batches: int = 50, step_db: float = 0.1) -> None:
    """The log of the FER is taken as linear in dB. The interval is from resampled batches."""
    exact, fast = _code(matrix), _code(matrix, **OPTIONS["min-sum, syndrome"])
    cases = ((exact, EB_N0_DB), (fast, EB_N0_DB), (fast, EB_N0_DB + step_db))
    counts = torch.empty(batches, len(cases))
    for i in range(batches):
        bits, llr = _draws(exact, 1 + i)
        counts[i] = torch.stack([_failed(x.decode(llr(db)).info, bits).sum() for x, db in cases])

    def loss(failures: Tensor) -> Tensor:
        target, here, higher = failures.sum(-2).log().unbind(-1)
        return step_db * (here - target) / (here - higher)

    resampled = loss(counts[torch.randint(batches, (4000, batches))])
    low, high = resampled.nanquantile(torch.tensor([0.025, 0.975]))
    rates = [f"{x:.3g}" for x in counts.mean(0)[:2] / FRAMES]
    header = ["FER of sum-product", "of min-sum, syndrome", "loss in dB", "95% interval"]
    line = [*rates, f"{loss(counts):.3f}", f"{low:.3f} to {high:.3f}"]
    show(f"{title} at Eb/N0 = {EB_N0_DB:g} dB, {batches * FRAMES} shared frames", header, [line])


def _beside_sionna() -> None:
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    theirs = LDPC5GDecoder(LDPC5GEncoder(512, 1024), num_iter=20, hard_out=False)
    stopping, full = Ldpc5g(), Ldpc5g(stop_llr=None)
    sides = {
        "ours": lambda llr: stopping.decode(llr, coded=True).info,
        "ours, all 20 iterations": lambda llr: full.decode(llr, coded=True).info,
        "Sionna": lambda llr: -torch.cat([theirs(-part) for part in llr.split(128)]),
    }
    lines = []
    for snr_db in (1.0, 1.5):
        bits, mean = torch.randint(2, (FRAMES, 512)), 2 * 10 ** (snr_db / 10)
        signs = 1.0 - 2.0 * stopping.encode(bits)
        llr = mean * signs + (2 * mean) ** 0.5 * torch.randn(signs.shape)
        times = best_times({name: partial(f, llr[:512]) for name, f in sides.items()}, 2)
        for name, decode in sides.items():
            fer = ((decode(llr) < 0) != bits).any(-1).float().mean()
            figures = (fer, 512 * 512 / times[name] / 1e6, times["Sionna"] / times[name])
            lines.append([name, f"{snr_db:g}", *(f"{x:.3g}" for x in figures)])
    header = ["decoder", "Es/N0 dB", "FER", "Mbit/s", "x Sionna"]
    show(f"5G LDPC (1024, 512) on QPSK without fades, {FRAMES} shared frames", header, lines)
