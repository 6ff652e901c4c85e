"""BCJR beside Sionna's and komm's, on the same LLRs."""

import inspect
import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from release import against_release
from timing import best_times, show
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from vfdtorch import ConvolutionalCode, bcjr

BITS = 512
FRAMES = 2048
EB_N0_DB = 2.0
Decoder = Callable[[Tensor], Tensor]


def received(code: ConvolutionalCode, frames: int, bits: int = BITS) -> Tensor:
    signs = 1.0 - 2.0 * code.encode(torch.randint(2, (frames, bits)))
    mean = 4 * 10 ** (EB_N0_DB / 10) / code.outputs
    return mean * signs + (2 * mean) ** 0.5 * torch.randn(signs.shape)


def decoders(code: ConvolutionalCode) -> dict[str, Decoder]:
    """Each gives information LLRs with our sign. Ours compute the coded bits' too."""
    os.environ["TQDM_DISABLE"] = "1"  # Komm would draw progress bars.
    import komm
    from sionna.phy.fec.conv import BCJRDecoder

    taps = [f"{g:0{code.memory + 1}b}" for g in code.generators]
    trellis = komm.ConvolutionalCode([[int(g[::-1], 2) for g in taps]])
    block = komm.TerminatedConvolutionalCode(trellis, BITS, "direct-truncation")
    theirs = komm.BCJRDecoder(block, output_type="soft")

    def sionna(algorithm: str) -> Decoder:
        decoder = BCJRDecoder(gen_poly=tuple(taps), hard_out=False, algorithm=algorithm)
        return lambda llr: -decoder(-llr)

    sides: dict[str, Decoder] = {
        "fused": lambda llr: bcjr(code, llr, backend="fused").info,
        "torch": lambda llr: bcjr(code, llr, backend="torch").info,
        "sionna map": sionna("map"),
        "sionna log": sionna("log"),
        "komm": lambda llr: torch.from_numpy(theirs.decode(llr.double().numpy())).float(),
    }
    llr = received(code, 16)
    exact = bcjr(code, llr.double(), backend="torch").info
    for name, decode in sides.items():
        if not (gap := (decode(llr) - exact)[exact.abs() < 15].abs().max()) < 0.02:
            raise SystemExit(f"{name} is {gap} from the float64 result, so nothing was timed")
    return sides


def fused() -> None:
    lines = []
    for generators in ((0o3, 0o2), (0o7, 0o5), (0o133, 0o171)):
        code = ConvolutionalCode(generators)
        sides = decoders(code)
        del sides["torch"]
        inputs = [received(code, n) for n in ((256, 1024, 2048) if code.memory < 6 else (64, 256))]
        calls = {(name, len(x)): partial(f, x) for x in inputs for name, f in sides.items()}
        rates = {key: key[1] * BITS / t / 1e6 for key, t in best_times(calls, 3).items()}
        ours, sionna, komm = (
            max(rate for (name, _), rate in rates.items() if name.startswith(side))
            for side in ("fused", "sionna", "komm")
        )
        figures = (ours, sionna, komm, ours / sionna, ours / komm)
        lines.append(["({:o},{:o})".format(*generators), *(f"{x:.3g}" for x in figures)])
    header = ["code", "fused", "Sionna", "komm", "x Sionna", "x komm"]
    show("Exact BCJR, Mbit/s, each side at its best batch. The outputs agree.", header, lines)
    _beside_the_release()


def prepared(generators: tuple[int, int], max_log: bool, coded: bool) -> Callable[[], Tensor]:
    """A decoding, here or in the release, which always computes the coded bits' extrinsics."""
    torch.manual_seed(0)
    code = ConvolutionalCode(generators)
    llr = received(code, FRAMES)
    option: Any = {"coded": coded} if "coded" in inspect.signature(bcjr).parameters else {}
    return lambda: bcjr(code, llr, max_log=max_log, **option).info


def _beside_the_release() -> None:
    lines, exact = [], math.nan
    for max_log, coded in ((False, True), (False, False), (True, True), (True, False)):
        now, old = against_release(prepared, (0o13, 0o15), max_log, coded, rounds=30)
        exact = exact if max_log else old.seconds
        rates = [FRAMES * BITS / x.seconds / 1e6 for x in (now, old)]
        figures = [f"{x:.3g}" for x in (*rates, exact / now.seconds)]
        names = ["max-log" if max_log else "exact", "yes" if coded else "no"]
        lines.append([*names, *figures, "yes" if now.result.equal(old.result) else "no"])
    header = ["BCJR", "coded", "Mbit/s", "the release's", "x the release's exact", "same outputs"]
    show(f"BCJR on (13,15) beside the release, {FRAMES} frames", header, lines)


class _CallCounter(TorchDispatchMode):
    """Counts the operators that compute. A view launches nothing on a GPU."""

    calls = 0

    def __torch_dispatch__(self, operator: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.calls += not operator.is_view
        return operator(*args, **(kwargs or {}))


def _operator_calls(call: Callable[[], object]) -> int:
    with _CallCounter() as counter:
        call()
    return counter.calls


def with_backward(decode: Decoder, llr: Tensor) -> None:
    decode(llr.clone().requires_grad_()).sum().backward()


def _saved_bytes(code: ConvolutionalCode, frames: int, bits: int) -> int:
    saved = {}

    def keep(x: Tensor) -> Tensor:
        saved[x.untyped_storage().data_ptr()] = x.untyped_storage().nbytes()
        return x

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda x: x):
        bcjr(code, received(code, frames, bits).requires_grad_(), backend="torch")
    return sum(saved.values())


def torch_path() -> None:
    code = ConvolutionalCode((0o7, 0o5))
    sides = {name: f for name, f in decoders(code).items() if name not in ("fused", "komm")}
    lines = []
    for batch in (1, 32, 1024):
        llr = received(code, batch)
        for mode in ("forward", "with backward"):
            calls = {
                name: partial(f, llr) if mode == "forward" else partial(with_backward, f, llr)
                for name, f in sides.items()
            }
            times = best_times(calls, 7 if mode == "forward" else 3)
            rival = min(("sionna map", "sionna log"), key=times.__getitem__)
            rates = [batch * BITS / times[name] / 1e6 for name in ("torch", rival)]
            counts = [str(_operator_calls(calls[name])) for name in ("torch", rival)]
            figures = [f"{x:.3g}" for x in (*rates, rates[0] / rates[1])]
            lines.append([mode, str(batch), *figures, *counts])
    header = ["pass", "batch", "torch", "Sionna", "x Sionna", "operator calls", "Sionna's"]
    show("The torch BCJR on (7,5), Mbit/s, beside Sionna's faster exact decoder", header, lines)
    short, long = (_saved_bytes(code, 32, bits) for bits in (BITS, 10 * BITS))
    print(f"Memory kept for the backward pass at ten times the length: x {long / short:.1f}")
