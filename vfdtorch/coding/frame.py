"""Codes for frames of a fixed size: what a link needs of one, and the two simple ones."""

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
    """What a decoder returns.

    Attributes:
        info: Posterior LLRs, [..., k].
        coded: Extrinsic LLRs, [..., n], if asked for.

    Examples:
        >>> Uncoded(2).decode(torch.tensor([1.0, -2.0])).info
        tensor([ 1., -2.])
    """

    info: Tensor
    coded: Tensor


class FrameCode(PartModule):
    """Encodes `info_bits` into `coded_bits`, and decodes LLRs.

    `encode` maps [..., k] to [..., n], and `decode` maps LLRs [..., n] to a `Decoded`. With
    `coded=True` that has the coded bits' extrinsics. `scales` multiply the extrinsics of each
    iteration.

    Args:
        info_bits: k.

    Examples:
        >>> code: FrameCode = PlainCode(info_bits=8)
        >>> code.info_bits, code.coded_bits
        (8, 20)
    """

    info_bits: int
    coded_bits: int
    iterations = 1
    stop_llr: float | None = None

    def __init__(self, info_bits: int) -> None:
        super().__init__()
        self.info_bits = self.coded_bits = integer("info_bits", info_bits, 1, MAX_INFO_BITS)

    def encode(self, bits: Tensor) -> Tensor:
        """[..., k] -> [..., n], as uint8."""
        raise NotImplementedError

    def decode(self, llr: Tensor, coded: bool = False, scales: Tensor | None = None) -> Decoded:
        """Decode [..., n]. Without `coded`, that output may be empty.

        `scales`, [iterations, 2], multiplies the extrinsics that an iterative decoder exchanges.
        """
        raise NotImplementedError


class Uncoded(FrameCode):
    """No code: the bits are sent as they are, [..., k].

    Args:
        info_bits: k, which is also n.

    Examples:
        >>> Uncoded(3).encode(torch.tensor([1, 0, 1])).tolist()
        [1, 0, 1]
    """

    def __init__(self, info_bits: int = 512) -> None:
        super().__init__(info_bits)

    def encode(self, bits: Tensor) -> Tensor:
        return as_bits(bits, self.info_bits)

    def decode(self, llr: Tensor, coded: bool = False, scales: Tensor | None = None) -> Decoded:
        check_llr("llr", llr, self.coded_bits)
        return Decoded(llr, torch.zeros_like(llr))


class PlainCode(FrameCode):
    """One convolutional code, decoded by one BCJR pass.

    `encode` maps [..., k] to [..., n], and `decode` maps LLRs [..., n] to a `Decoded`.

    Args:
        info_bits: k.
        generators: Octal, such as `(0o7, 0o5)`.
        feedback: Octal. None is a feed-forward code.
        terminated: Whether the trellis ends in state 0.
        max_log: Take the largest term in place of each sum.

    Examples:
        >>> code = PlainCode(info_bits=64, generators=(0o133, 0o171))
        >>> bits = torch.randint(2, (3, 64))
        >>> llr = 4.0 - 8.0 * code.encode(bits)
        >>> bool(((code.decode(llr).info < 0) == bits).all())
        True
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
    """What `code` gave as the extrinsics of `llr`, for a receiver that cannot do without them."""
    if not isinstance(coded, Tensor) or coded.shape != llr.shape:
        raise InputError(
            f"{type(code).__name__}.decode gives no extrinsic LLRs of the coded bits. A joint "
            "relay, a selector on the decoder's LLRs and a receiver with several passes need them."
        )
    return coded


def extrinsics(code: FrameCode, llr: Tensor) -> Tensor:
    """The decoder's extrinsic LLRs of the coded bits, [..., n] -> [..., n]."""
    return checked_extrinsics(code, code.decode(llr, coded=True).coded, llr)
