"""The interface of a code for frames of a fixed size, and the two simplest such codes."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from vfdtorch.coding.bcjr import bcjr
from vfdtorch.coding.convolutional import ConvolutionalCode
from vfdtorch.core.checks import InputError, SettingError, flag, integer
from vfdtorch.core.part import PartModule
from vfdtorch.core.tensors import as_bits, check_llr

MAX_INFO_BITS = 1 << 16
MAX_TRELLIS_SIZE = 1 << 22


class Decoded(NamedTuple):
    """The soft output of a decoder.

    Attributes:
        info: The a posteriori LLRs of the information bits, [..., k].
        coded: The extrinsic LLRs of the coded bits, [..., n]. It may be empty unless `decode` was
            called with `coded=True`.

    Examples:
        With one information bit, the (7, 5) code has the codewords 000000 and 111011. The bit's LLR
        is thus the sum of five channel LLRs, and an extrinsic LLR is the sum of the other four.

        >>> decoded: Decoded = PlainCode(info_bits=1).decode(torch.ones(6), coded=True)
        >>> decoded.info.round(decimals=3), decoded.coded[:3].round(decimals=3)
        (tensor([5.]), tensor([4., 4., 4.]))
    """

    info: Tensor
    coded: Tensor


class FrameCode(PartModule):
    """The base class of channel codes, which encode k information bits into n coded bits.

    A subclass sets the attribute `coded_bits` to n, and implements `encode` and `decode`.

    Args:
        info_bits: The number k of information bits in a frame, from 1 to 65536.

    Examples:
        A repetition code adds the LLRs of its three copies, which outvotes one error.

        >>> class Repetition(FrameCode):
        ...     def __init__(self, info_bits):
        ...         super().__init__(info_bits)
        ...         self.coded_bits = 3 * info_bits
        ...     def encode(self, bits):
        ...         return bits.repeat_interleave(3, -1).to(torch.uint8)
        ...     def decode(self, llr, coded=False, scales=None):
        ...         info = llr.unflatten(-1, (-1, 3)).sum(-1)
        ...         return Decoded(info, info.repeat_interleave(3, -1) - llr)
        >>> Repetition(1).decode(torch.tensor([2.0, -1.0, 2.0])).info
        tensor([3.])
    """

    info_bits: int
    coded_bits: int
    iterations = 1
    stop_llr: float | None = None

    def __init__(self, info_bits: int) -> None:
        super().__init__()
        self.info_bits = self.coded_bits = integer("info_bits", info_bits, 1, MAX_INFO_BITS)

    def encode(self, bits: Tensor) -> Tensor:
        """Encode the information `bits`, [..., k], into coded bits of dtype uint8, [..., n]."""
        raise NotImplementedError

    def decode(self, llr: Tensor, coded: bool = False, scales: Tensor | None = None) -> Decoded:
        """Decode channel LLRs into soft decisions.

        Args:
            llr: The channel LLRs of the coded bits, [..., n].
            coded: Whether the coded bits' extrinsic LLRs are needed. With False they may be empty.
            scales: The factors on the extrinsic LLRs that an iterative decoder exchanges,
                [iterations, 2], with one column for each direction. None leaves them unscaled.

        Returns:
            The information bits' a posteriori LLRs, [..., k], and the coded bits' extrinsic LLRs,
                [..., n].
        """
        raise NotImplementedError


class Uncoded(FrameCode):
    """Uncoded transmission: the information bits are sent as they are, so n = k.

    Args:
        info_bits: The number k of bits in a frame, from 1 to 65536.

    Examples:
        BPSK at an Es/N0 of 0 dB has the bit error rate Q(sqrt(2)) = 0.079.

        >>> code, random = Uncoded(info_bits=1000), torch.Generator().manual_seed(0)
        >>> bits = torch.randint(2, (100, 1000), generator=random)
        >>> y = 1 - 2.0 * code.encode(bits) + 0.5**0.5 * torch.randn(100, 1000, generator=random)
        >>> print(f"{((code.decode(4 * y).info < 0) != bits).float().mean():.3f}")
        0.079
    """

    def __init__(self, info_bits: int = 512) -> None:
        super().__init__(info_bits)

    def encode(self, bits: Tensor) -> Tensor:
        return as_bits(bits, self.info_bits)

    def decode(self, llr: Tensor, coded: bool = False, scales: Tensor | None = None) -> Decoded:
        check_llr("llr", llr, self.coded_bits)
        return Decoded(llr, torch.zeros_like(llr))


class PlainCode(FrameCode):
    """A single convolutional code, decoded by the BCJR algorithm without iterations.

    `encode` maps bits, [..., k], to [..., n], and `decode` maps LLRs, [..., n], to a `Decoded`. The
    codeword has n = (k + tail steps) bits for each generator.

    Args:
        info_bits: The number k of information bits in a frame, from 1 to 65536. Times the number of
            trellis states, it may be at most 2^22.
        generators: The generator polynomials, usually written in octal, such as `(0o7, 0o5)`.
        feedback: The feedback polynomial of a recursive code, or None for a feed-forward code.
        terminated: Whether tail steps return the encoder to state 0.
        max_log: Whether to use the max-log approximation, which keeps each sum's largest term.

    Examples:
        The default (7, 5) code has the free distance 5, so it corrects any two errors.

        >>> code = PlainCode(info_bits=6)
        >>> llr = 4.0 - 8.0 * code.encode(torch.tensor([1, 0, 1, 1, 0, 0]))
        >>> llr[[4, 5]] *= -1
        >>> (code.decode(llr).info < 0).int().tolist()
        [1, 0, 1, 1, 0, 0]
    """

    def __init__(
        self,
        info_bits: int = 512,
        generators: Sequence[int] = (0o7, 0o5),
        feedback: int | None = None,
        terminated: bool = True,
        max_log: bool = False,
    ) -> None:
        super().__init__(info_bits)
        self.trellis = frame_trellis(self.info_bits, generators, feedback, terminated)
        self.coded_bits = self.trellis.coded_length(self.info_bits)
        self.max_log = flag("max_log", max_log)

    def encode(self, bits: Tensor) -> Tensor:
        return self.trellis.encode(as_bits(bits, self.info_bits))

    def decode(self, llr: Tensor, coded: bool = False, scales: Tensor | None = None) -> Decoded:
        check_llr("llr", llr, self.coded_bits)
        return Decoded(*bcjr(self.trellis, llr, max_log=self.max_log, coded=coded))


def frame_trellis(
    info_bits: int, generators: Sequence[int], feedback: int | None, terminated: bool
) -> ConvolutionalCode:
    code = ConvolutionalCode(generators, feedback, terminated)
    if info_bits * code.states > MAX_TRELLIS_SIZE:
        most = MAX_TRELLIS_SIZE // code.states
        raise SettingError(
            "info_bits", info_bits, f"must be at most {most} at memory {code.memory}."
        )
    return code


def check_scales(scales: Tensor | None, iterations: int) -> None:
    if scales is not None and scales.shape != (iterations, 2):
        raise InputError(
            f"the extrinsic scales have shape {list(scales.shape)}, "
            f"but the code runs {iterations} iterations"
        )


def checked_extrinsics(code: FrameCode, coded: Tensor | None, llr: Tensor) -> Tensor:
    """Return `coded`, or raise an error if the decoder gave no extrinsic LLRs for `llr`."""
    if not isinstance(coded, Tensor) or coded.shape != llr.shape:
        raise InputError(
            f"{type(code).__name__}.decode gives no extrinsic LLRs of the coded bits. A joint "
            "relay, a selector on the decoder's LLRs and an iterative receiver (passes above 1) "
            "need them."
        )
    return coded


def extrinsics(code: FrameCode, llr: Tensor) -> Tensor:
    """The decoder's extrinsic LLRs of the coded bits, [..., n] -> [..., n]."""
    return checked_extrinsics(code, code.decode(llr, coded=True).coded, llr)
