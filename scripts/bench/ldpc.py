"""The LDPC decoder beside Sionna's, on the same LLRs."""

from functools import partial

import torch
from timing import best_times, show

from vfdtorch.coding import Ldpc5g

FRAMES = 2048


def ldpc() -> None:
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
