#!/usr/bin/env python
"""Search for the labelling of the relays' 16-QAM with the lowest BER.

Simulated annealing raises the bit-wise mutual information of a frame's two copies, whose LLRs the
destination adds. Its winners then meet Gray labelling and the classic rearrangement in a
simulation of `scheme=crc modulation=qam16` on shared draws.
"""

import argparse
import itertools
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

import vfdtorch
from vfdtorch.modem import relabelled
from vfdtorch.network import HalfDuplex, TwoPath
from vfdtorch.relay import Crc

ORDER, WIDTH = 16, 4
POINTS = vfdtorch.qam(ORDER).points.to(torch.complex64)
BITS = ((torch.arange(ORDER)[:, None] >> torch.arange(WIDTH)) & 1).float()
SWAPS = list(itertools.combinations(range(ORDER), 2))

Labels = tuple[int, ...]
GRAY: Labels = tuple(range(ORDER))


def likelihoods(gains: Tensor, interferers: Tensor, samples: int) -> Tensor:
    """Posteriors [fades, point sent, samples, point], with the interfering symbol summed out."""
    shape = (len(gains), ORDER, samples)
    own, other = gains[:, None, None], interferers[:, None, None]
    heard = own * POINTS[:, None] + other * POINTS[torch.randint(ORDER, shape)]
    heard = heard + torch.randn(shape, dtype=torch.complex64)
    pairs = (own * POINTS[:, None] + other * POINTS)[:, None, None]
    return (-(heard[..., None, None] - pairs).abs().square()).logsumexp(-1).softmax(-1) + 1e-12


def llrs(posteriors: Tensor, labels: Labels) -> Tensor:
    """LLRs [fades, label sent, samples, bit], positive where they are right."""
    index = torch.tensor(labels)
    bits = torch.empty_like(BITS).index_copy_(0, index, BITS)
    ratio = (posteriors @ (1 - bits)) / (posteriors @ bits)
    return ratio.log()[:, index] * (1 - 2 * BITS)[:, None]


@dataclass(frozen=True)
class Proxy:
    """The source's LLRs and the relay's posteriors, in a set of fades."""

    source: Tensor
    relay: Tensor

    def information(self, labels: Labels) -> Tensor:
        """What the sum of both copies' LLRs says of a coded bit, in each fade."""
        return 1 - softplus(-self.source - llrs(self.relay, labels)).mean((1, 2, 3)) / math.log(2)

    def score(self, labels: Labels) -> float:
        return float(self.information(labels).mean())


def draw_proxy(snr_db: float, interference: bool, fades: int = 16) -> Proxy:
    """A proxy on the Rayleigh fades that lie nearest to where a code of rate 1/2 fails."""
    gains = torch.randn(4, 25 * fades, dtype=torch.complex64) * 10 ** (snr_db / 20)
    gains[2:] *= interference

    def on(chosen: Tensor, samples: int) -> Proxy:
        source, relay = (likelihoods(chosen[i], chosen[i + 2], samples) for i in range(2))
        return Proxy(llrs(source, GRAY), relay)

    nearest = (on(gains, 4).information(GRAY) - 0.55).abs().argsort()[:fades]
    return on(gains[:, nearest], 32)


def swapped(labels: Labels, first: int, second: int) -> Labels:
    out = list(labels)
    out[first], out[second] = out[second], out[first]
    return tuple(out)


def renamed(labels: Labels) -> Iterator[Labels]:
    """The labelling with its bits in every order, and with any of them inverted."""
    for places, mask in itertools.product(itertools.permutations(range(WIDTH)), GRAY):
        moved = (sum((x >> b & 1) << place for b, place in enumerate(places)) for x in GRAY)
        yield tuple(labels[x ^ mask] for x in moved)


def climb(proxy: Proxy, labels: Labels) -> Labels:
    """Take the best swap or renaming of bits, until none helps."""
    while True:
        best = max([*(swapped(labels, *x) for x in SWAPS), *renamed(labels)], key=proxy.score)
        if proxy.score(best) <= proxy.score(labels):
            return labels
        labels = best


def anneal(proxy: Proxy, steps: int) -> Labels:
    """Anneal over swaps of two labels, from a random labelling."""
    labels = tuple(random.sample(GRAY, ORDER))
    score = proxy.score(labels)
    for step in range(steps):
        temperature = 4e-3 * 0.1 ** (step / steps)
        trial = swapped(labels, *random.choice(SWAPS))
        trial_score = proxy.score(trial)
        if trial_score - score > -temperature * random.expovariate(1):
            labels, score = trial, trial_score
    return labels


def rearranged() -> Labels:
    """Gray labelling in which each axis's strong bit and weak bit change places."""
    strong = [b for b in range(WIDTH) if abs(complex((POINTS * BITS[:, b]).sum())) > 1]
    weak = [b for b in range(WIDTH) if b not in strong]
    place = dict(zip(strong + weak, weak + strong, strict=True))
    return tuple(sum((x >> b & 1) << place[b] for b in range(WIDTH)) for x in GRAY)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half-duplex", action="store_true", help="in place of two-path relaying")
    parser.add_argument("--snr-db", type=float, default=16.0)
    parser.add_argument("--restarts", type=int, default=3, help="for each proxy")
    parser.add_argument("--steps", type=int, default=3000, help="of each annealing")
    parser.add_argument("--runs", type=int, default=512, help="simulated for each candidate")
    parser.add_argument("--seed", type=int, default=600)
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(args.seed)
    random.seed(args.seed)

    candidates = {GRAY: "gray", rearranged(): "rearranged"}
    proxies = (False,) if args.half_duplex else (True, False)
    for interference, restart in itertools.product(proxies, range(args.restarts)):
        # Without interference, the fades that matter are rare at the link's SNR.
        proxy = draw_proxy(args.snr_db - (0 if interference else 8), interference)
        starts = (anneal(proxy, args.steps), rearranged())
        labels = max((climb(proxy, x) for x in starts), key=proxy.score)
        candidates.setdefault(labels, f"{'interfered' if interference else 'clean'} {restart}")
        scores = ", ".join(
            f"{candidates[x]} {proxy.score(x):.4f}" for x in (GRAY, rearranged(), labels)
        )
        print(f"Information a coded bit: {scores}", flush=True)

    links = {
        name: vfdtorch.Link(
            Crc(),
            modulation=vfdtorch.qam(ORDER),
            relay_modulation=relabelled(x),
            protocol=HalfDuplex() if args.half_duplex else TwoPath(),
        )
        for x, name in candidates.items()
    }
    sweep = vfdtorch.Sweep([args.snr_db], max_runs=args.runs, min_failed_runs=None)
    results = vfdtorch.simulate(links, sweep, seed=args.seed, threads=1)
    print(vfdtorch.compare(results))
    ber = {row["label"]: row["ber"] for row in vfdtorch.rows_of(results)}
    for labels, name in sorted(candidates.items(), key=lambda x: ber[x[1]]):
        print(f"BER {ber[name]:.4g}  {name:<12}  permutation: {list(labels)}")


if __name__ == "__main__":
    main()
