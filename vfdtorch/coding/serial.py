"""The paper's code: an outer code, an interleaver and a doped accumulator, in series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vfdtorch.coding.bcjr import batch_first, batch_last, fused_obstacle
from vfdtorch.coding.convolutional import ConvolutionalCode
from vfdtorch.coding.frame import Decoded, FrameCode, check_scales, frame_trellis
from vfdtorch.coding.trellis import decode_trellis
from vfdtorch.core.backend import self_check, takes_fused
from vfdtorch.core.checks import integer, number
from vfdtorch.core.identity import mark_as_built
from vfdtorch.core.selfcheck import Make
from vfdtorch.core.tensors import as_bits, check_llr, narrowed, working
from vfdtorch.kernels.operators import Operator
from vfdtorch.kernels.tables import MESSAGE_LIMIT as MESSAGE_LIMIT
from vfdtorch.kernels.tables import Serial

# Its outputs are the input v[n] and the running sum s[n]. Doping sends one of the two.
ACCUMULATOR = ConvolutionalCode((0o3, 0o2), feedback=0o3)


class Interleaver(nn.Module):
    """A fixed random permutation: output i is input `order[i]`."""

    order: Tensor
    inverse: Tensor

    def __init__(self, length: int, seed: int = 0) -> None:
        super().__init__()
        # Numpy promises that a bit generator's raw stream never changes, unlike its shuffles.
        order = np.argsort(np.random.PCG64(seed).random_raw(length), kind="stable")
        self.register_buffer("order", torch.from_numpy(order), persistent=False)
        self.register_buffer("inverse", self.order.argsort(), persistent=False)
        mark_as_built(self)

    def forward(self, x: Tensor, dim: int = -1) -> Tensor:
        return x.index_select(dim, self.order.to(x.device))

    def undo(self, x: Tensor, dim: int = -1) -> Tensor:
        return x.index_select(dim, self.inverse.to(x.device))


class DopedAccumulator(nn.Module):
    """Rate 1: sends the running sum at positions P, 2P, ... (from 1), and its input elsewhere."""

    def __init__(self, period: int = 2) -> None:
        super().__init__()
        self.period = integer("doping", period, 1, 64)

    def _doped(self, length: int, device: torch.device) -> Tensor:
        return torch.arange(1, length + 1, device=device) % self.period == 0

    def encode(self, bits: Tensor) -> Tensor:
        plain, summed = ACCUMULATOR.encode(bits).unflatten(-1, (-1, 2)).unbind(-1)
        return torch.where(self._doped(bits.shape[-1], bits.device), summed, plain)

    def extrinsic(self, channel: Tensor, prior: Tensor | None, coded: bool = False) -> Tensor:
        """Extrinsic LLRs of the input bits, or of the sent bits. All are [n, frames]."""
        doped = self._doped(len(channel), channel.device)[:, None]
        llrs = [prior, channel * ~doped, channel * doped]
        if not coded:
            return decode_trellis(ACCUMULATOR, llrs, [0])[0]
        plain, summed = decode_trellis(ACCUMULATOR, llrs, [1, 2])
        return torch.where(doped, summed, plain)


class SerialCode(FrameCode):
    """The paper's serial concatenation of an outer code, an interleaver and a doped accumulator.

    The defaults are the paper's. The outer code is convolutional, and the accumulator has rate 1.
    Each decoder iteration runs the BCJR algorithm on the accumulator and then on the outer code.
    The channel LLRs, the exchanged extrinsic LLRs and the outputs are clipped to +-30.

    `encode` maps bits, [..., k], to [..., n], and `decode` maps LLRs, [..., n], to a `Decoded`.

    Args:
        info_bits: The number k of information bits in a frame, from 1 to 65536.
        generators: The outer code's generator polynomials, usually in octal, such as `(0o7, 0o5)`.
        feedback: The outer code's feedback polynomial, or None for a feed-forward code.
        terminated: Whether tail steps return the outer encoder to state 0.
        doping: The doping period P, from 1 to 64. The accumulator's running sum replaces every P-th
            bit, and the other bits are sent unchanged.
        iterations: The largest number of decoder iterations, from 1 to 1000.
        stop_llr: The LLR magnitude at which a frame stops early, from 1 to 29. Every information
            bit's a posteriori LLR must reach it. None runs all iterations.
        interleaver_seed: The seed of the random interleaver, which is the same for all frames.

    Examples:
        Gray QPSK at an Es/N0 of 6 dB has the raw bit error rate Q(2) = 0.023. The decoder corrects
        all of these errors.

        >>> code, random = SerialCode(), torch.Generator().manual_seed(0)
        >>> bits = torch.randint(2, (20, 512), generator=random)
        >>> sent = code.encode(bits)
        >>> llr = 8 * (1 - 2.0 * sent) + 4 * torch.randn(sent.shape, generator=random)
        >>> raw, left = (llr < 0) != sent, (code.decode(llr).info < 0) != bits
        >>> print(f"raw BER {raw.float().mean():.3f}, errors after decoding {left.sum()}")
        raw BER 0.023, errors after decoding 0
    """

    def __init__(
        self,
        info_bits: int = 512,
        generators: Sequence[int] = (0o3, 0o2),
        feedback: int | None = None,
        terminated: bool = False,
        doping: int = 2,
        iterations: int = 10,
        stop_llr: float | None = 12.0,
        interleaver_seed: int = 0,
    ) -> None:
        super().__init__(info_bits)
        self.trellis = frame_trellis(self.info_bits, generators, feedback, terminated)
        self.coded_bits = self.trellis.coded_length(self.info_bits)
        self.interleaver_seed = integer("interleaver_seed", interleaver_seed, 0, 2**63 - 1)
        self.interleaver = Interleaver(self.coded_bits, self.interleaver_seed)
        self.accumulator = DopedAccumulator(doping)
        self.iterations = integer("iterations", iterations, 1, 1000)
        self.stop_llr = None if stop_llr is None else number("stop_llr", stop_llr, 1, 29)

    def encode(self, bits: Tensor) -> Tensor:
        bits = as_bits(bits, self.info_bits)
        if takes_fused(bits, obstacle=self._changed_stage()):
            from vfdtorch.kernels.serial_encoder import encode

            return encode(self._table(), self.interleaver.order.to(bits.device), bits)
        return self.accumulator.encode(self.interleaver(self.trellis.encode(bits)))

    def decode(self, llr: Tensor, coded: bool = False, scales: Tensor | None = None) -> Decoded:
        check_llr("llr", llr, self.coded_bits)
        check_scales(scales, self.iterations)
        obstacle = self._changed_stage() or fused_obstacle(self.trellis)
        if takes_fused(llr, scales, obstacle=obstacle, differentiable=True):
            out = OPERATOR(
                (self._table(), coded), working(llr), scales, self.interleaver.order.to(llr.device)
            )
        else:
            out = self._decode(working(llr), coded, scales)
        return Decoded(*(narrowed(x, llr.dtype) for x in out))

    def _table(self) -> Serial:
        stages = (self.trellis.table, ACCUMULATOR.table, self.accumulator.period)
        return Serial(*stages, self.info_bits, self.iterations, self.stop_llr)

    def _changed_stage(self) -> str:
        """Why the kernels cannot run this code, or "". They implement only the built-in stages."""
        kinds = (type(self.trellis), type(self.interleaver), type(self.accumulator))
        same = kinds == (ConvolutionalCode, Interleaver, DopedAccumulator)
        same = same and type(self).outer_pass is SerialCode.outer_pass
        return "" if same else "a serial code with a stage of your own"

    def outer_pass(self, llr: Tensor) -> tuple[Tensor, Tensor]:
        """Run the outer code's BCJR decoder once. The frames are on the last axis here.

        Args:
            llr: The a priori LLRs of the outer code's coded bits, [n, frames].

        Returns:
            The information bits' a posteriori LLRs, [k, frames], and the coded bits' extrinsic
                LLRs, [n, frames].
        """
        streams = llr.unflatten(0, (-1, self.trellis.outputs)).unbind(1)
        info, *coded = decode_trellis(self.trellis, [None, *streams], range(1 + len(streams)))
        return info[: self.info_bits], torch.stack(coded, 1).flatten(0, 1)

    def _decode(self, llr: Tensor, coded: bool, scales: Tensor | None) -> Decoded:
        def message(x: Tensor, iteration: int, stage: int) -> Tensor:
            return _clip(x) if scales is None else _clip(_clip(x) * scales[iteration, stage])

        channel = batch_last(_clip(llr))
        info, prior = torch.zeros_like(channel[: self.info_bits]), torch.zeros_like(channel)
        done = torch.zeros_like(channel[0], dtype=torch.bool)
        for iteration in range(self.iterations):
            inner = message(self.accumulator.extrinsic(channel, prior), iteration, 0)
            posterior, outer = self.outer_pass(self.interleaver.undo(inner, 0))
            # A stopped frame keeps its values. An early exit would make the host wait for a GPU.
            info = torch.where(done, info, _clip(posterior))
            prior = torch.where(done, prior, self.interleaver(message(outer, iteration, 1), 0))
            if self.stop_llr is not None:
                done = info.detach().abs().amin(0) >= self.stop_llr
        sent = _clip(self.accumulator.extrinsic(channel, prior, True)) if coded else channel[:0]
        return Decoded(batch_first(info, llr.shape[:-1]), batch_first(sent, llr.shape[:-1]))


def _clip(llr: Tensor) -> Tensor:
    return llr.clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)


def _shapes(settings: tuple[Serial, bool], llr: Tensor, *_: Any) -> list[Tensor]:
    sizes = (settings[0].info_bits, llr.shape[-1] if settings[1] else 0)
    return [llr.new_empty(*llr.shape[:-1], size) for size in sizes]


def _by_torch(settings: tuple[Serial, bool], llr: Tensor, scales: Any, order: Tensor) -> Decoded:
    (outer, _, period, info_bits, iterations, stop_llr), coded = settings
    trellis = (outer.generators, outer.feedback, outer.tail > 0)
    code = SerialCode(info_bits, *trellis, period, iterations, stop_llr)
    code.interleaver.order, code.interleaver.inverse = order, order.argsort()
    return code._decode(llr, coded, scales)


OPERATOR = Operator("serial", ("llr", "scales", "permutation"), 2, _shapes, _by_torch)


@self_check.sample("the serial code")
def _sample(make: Make) -> Sequence[Tensor]:
    code = SerialCode(2, iterations=2)
    decoded = code.decode(make(3, 4), True, 1 + make(2, 2) / 8)
    return [*decoded, code.encode(make(3, 2, dtype=torch.uint8))]
