"""BCJR as a kernel, with its backward pass.

It works on probabilities, and checks each frame for underflow that could have reached
an output. Such a frame is decoded again in float64, and then on logarithms. A GPU takes
logarithms at once.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from vfdtorch.core.backend import on_triton
from vfdtorch.kernels.rings import UNKNOWN, FlooredProbability, Log, MaxLog, Pair
from vfdtorch.kernels.tables import LLR_LIMIT, Trellis
from vfdtorch.kernels.trellis import Cell, Recursion
from vfdtorch.kernels.vector.control import Variable, each_group, loop, spare_registers
from vfdtorch.kernels.vector.emitter import emitter
from vfdtorch.kernels.vector.launch import launch
from vfdtorch.kernels.vector.memory import Array, Picks, Scratch, from_lanes, to_lanes
from vfdtorch.kernels.vector.values import Value, log_ratio, vector

_SPARE = 16  # The last group's lanes beyond the frames.
Settings = tuple[Trellis, bool, bool]  # The code, max-log or not, and coded extrinsics or not.


def forward(settings: Settings, llr: Tensor, prior: Any, always_zero: Tensor) -> list[Tensor]:
    """`always_zero`, [n], is 1 at the coded bits that the start and end states fix."""
    (code, _, gives_coded), n = settings, llr.shape[-1]
    steps = n // code.outputs
    info, coded = (llr.new_empty(*llr.shape[:-1], x) for x in (steps - code.tail, n * gives_coded))
    sizes = (n, steps, steps * code.states)
    outputs = (info, coded if gives_coded else None)
    _until_exact(_forward, settings, (llr, prior, always_zero, *outputs), sizes)
    return [info, coded]


def backward(
    settings: Settings,
    gradients: Sequence[Tensor | None],
    needs: Sequence[bool],
    llr: Tensor,
    prior: Any,
    always_zero: Tensor,
) -> list[Tensor | None]:
    (code, _, gives_coded), n = settings, llr.shape[-1]
    steps, given = n // code.outputs, (gradients[0], gradients[1] if gives_coded else None)
    found = [
        x.new_empty(x.shape) if need else None for x, need in zip((llr, prior), needs, strict=False)
    ]
    sizes = (n, steps, n, steps, steps * code.states, steps * code.states)
    _until_exact(_backward, settings, (llr, prior, always_zero, *given, *found), sizes)
    return [*found, None]


def _until_exact(
    body: Callable[..., None], settings: Settings, data: tuple[Any, ...], sizes: tuple[int, ...]
) -> None:
    (code, max_log, _), llr = settings, data[0]
    attempts: list[tuple[type[MaxLog], torch.dtype]] = [(MaxLog, llr.dtype)]
    if not max_log:
        precisions = dict.fromkeys([llr.dtype, torch.float64])
        attempts = [*((FlooredProbability, real) for real in precisions), (Log, llr.dtype)]
    k, frames = llr.shape[-1] // code.outputs - code.tail, llr.numel() // llr.shape[-1]
    if max_log or on_triton(llr):  # The last attempt is exact, and needs no look at a result.
        buffers = [Scratch(size, llr.dtype) for size in sizes]
        launch(
            body, llr.dtype, frames, k, None, None, *data, *buffers, code=code, ring=attempts[-1][0]
        )
        return
    pending = torch.arange(frames, device=llr.device)
    for ring, real in attempts:
        if not len(pending):
            break
        doubtful = torch.empty(len(pending) + _SPARE, dtype=torch.bool, device=llr.device)
        buffers = [Scratch(size, real) for size in sizes]
        launch(
            body, real, len(pending), k, pending, doubtful, *data, *buffers, code=code, ring=ring
        )
        pending = pending[doubtful[: len(pending)]]


def _choose_lanes(code: Trellis, ring: type[MaxLog]) -> None:
    """With few states, a step waits for the one before, and more lanes fill that time."""
    if code.states >= (4 if ring is MaxLog else 64):
        spare_registers()


def _clip(x: Value) -> Value:
    return x.clamp(-LLR_LIMIT, LLR_LIMIT)


class _Decoder:
    """Decodes a group of frames in place, and keeps a bound on the underflow."""

    def __init__(
        self, code: Trellis, ring: type[MaxLog], k: Value, always_zero: Array, has_prior: bool
    ) -> None:
        self.code, self.ring, self.k, self.always_zero = code, ring, k, always_zero
        self.has_prior, self.linear = has_prior, ring is FlooredProbability
        self.least_total, self.least_share = Variable(vector(1)), Variable(vector(1))
        self.n = (k + code.tail) * code.outputs
        self.gives_coded = True

    def read(self, source: Array | None, picks: Picks, lanes: Array, coded: bool) -> None:
        """Fill a buffer from rows of coded or information bits. The tail gets zeros."""
        if source is not None:
            to_lanes(source, picks, self.n if coded else self.k, lanes)
        else:
            with loop(self.n if coded else self.k) as t:
                lanes[t] = vector(0)
        for step in range(0 if coded else self.code.tail):
            lanes[self.k + step] = vector(0)

    def recursion(self, coded: Array, info: Array, gradients: Any = (None, None)) -> Recursion:
        extrinsics = coded if self.gives_coded else None

        def cells(t: Value, _: int) -> list[Cell]:
            places = [t * self.code.outputs + j for j in range(self.code.outputs)]
            first = Cell(t, info if self.has_prior else None, info, gradients[1])
            return [first, *(Cell(at, coded, extrinsics, gradients[0]) for at in places)]

        steps = self.k + self.code.tail
        return Recursion(self.code, self.ring, steps, cells, self._weights, self._results)

    def _weights(self, llrs: list[Any], _: int) -> list[Pair]:
        return [UNKNOWN if x is None else self._pair(_clip(x)) for x in llrs]

    def _pair(self, x: Value) -> Pair:
        if not self.linear:
            return x.minimum(0), (-x).minimum(0)
        small = x.where(x < 0, -x).exp()
        return small.where(x < 0, 1), small.where(x >= 0, 1)

    def _results(
        self, t: Value, _: int, llrs: list[Any], pairs: list[Any], extrinsics: list[Any]
    ) -> list[Value]:
        results = []
        wanted = extrinsics if self.gives_coded else extrinsics[:1]
        for j, (pair, (zero, one)) in enumerate(zip(pairs, wanted, strict=False)):
            out = log_ratio(zero, one) if self.linear else zero - one
            if j:
                fixed = self.always_zero.broadcast(t * self.code.outputs + j - 1) > 0
                results.append(_clip(out.where(~fixed, LLR_LIMIT)))
            else:
                fixed = t >= self.k
                results.append(_clip(out if llrs[0] is None else out + _clip(llrs[0])))
            if self.linear:
                zero, one = self.ring.product([zero, pair[0]]), self.ring.product([one, pair[1]])
                if not j:
                    scale = (zero + one).inverse_scale()
                    self.least_total.value = self.least_total.value.minimum(zero + one)
                share = (zero.minimum(one) * scale).where(~fixed, 1)
                self.least_share.value = self.least_share.value.minimum(share)
        return results

    def doubtful(self) -> Value:
        # The floor adds about floor / total to the posterior probability of any event.
        margin = FlooredProbability.floor() * (1e16 if emitter.double else 1e7)
        return vector(0).where(self.least_total.value * self.least_share.value > margin, 1)


def _forward(
    frames: Value,
    k: Value,
    order: Array | None,
    doubtful: Array | None,
    llr: Array,
    prior: Array | None,
    always_zero: Array,
    info: Array,
    coded: Array | None,
    coded_lanes: Array,
    info_lanes: Array,
    alphas: Array,
    *,
    code: Trellis,
    ring: type[MaxLog],
) -> None:
    _choose_lanes(code, ring)
    with each_group(frames) as group:
        picks = Picks(group, frames, order)
        decoder = _Decoder(code, ring, k, always_zero, prior is not None)
        decoder.read(llr, picks, coded_lanes, coded=True)
        if prior is not None:
            decoder.read(prior, picks, info_lanes, coded=False)
        decoder.gives_coded = coded is not None
        decoder.recursion(coded_lanes, info_lanes).run(alphas)
        from_lanes(info_lanes, picks, k, info)
        if coded is not None:
            from_lanes(coded_lanes, picks, decoder.n, coded)
        if doubtful is not None:
            doubtful[group] = decoder.doubtful()


def _backward(
    frames: Value,
    k: Value,
    order: Array | None,
    doubtful: Array | None,
    llr: Array,
    prior: Array | None,
    always_zero: Array,
    of_info: Array | None,
    of_coded: Array | None,
    of_llr: Array | None,
    of_prior: Array | None,
    coded_lanes: Array,
    info_lanes: Array,
    coded_flow: Array,
    info_flow: Array,
    alphas: Array,
    betas: Array,
    *,
    code: Trellis,
    ring: type[MaxLog],
) -> None:
    _choose_lanes(code, ring)
    with each_group(frames) as group:
        picks = Picks(group, frames, order)
        decoder = _Decoder(code, ring, k, always_zero, prior is not None)
        decoder.read(llr, picks, coded_lanes, coded=True)
        if prior is not None:
            decoder.read(prior, picks, info_lanes, coded=False)
        decoder.gives_coded = of_coded is not None
        decoder.read(of_coded, picks, coded_flow, coded=True)
        decoder.read(of_info, picks, info_flow, coded=False)
        decoder.recursion(coded_lanes, info_lanes, (coded_flow, info_flow)).pull_back(alphas, betas)
        if of_llr is not None:
            from_lanes(coded_flow, picks, decoder.n, of_llr)
        if of_prior is not None:
            from_lanes(info_flow, picks, k, of_prior)
        if doubtful is not None:
            doubtful[group] = decoder.doubtful()
