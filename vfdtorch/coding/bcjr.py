"""The BCJR decoder: its input checks, and the choice between a kernel and torch ops."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from vfdtorch.coding.convolutional import ConvolutionalCode
from vfdtorch.coding.trellis import LLR_LIMIT, decode_trellis
from vfdtorch.core.backend import resolved, self_check, takes_fused, use_backend
from vfdtorch.core.selfcheck import Make
from vfdtorch.core.tensors import batch_shape, check_llr, narrowed, tensor_cache, working
from vfdtorch.kernels.operators import Operator
from vfdtorch.kernels.tables import Trellis

MAX_FUSED_MEMORY = 8


class SoftOutput(NamedTuple):
    """The soft output of the BCJR decoder.

    Attributes:
        info: The a posteriori LLRs of the information bits, prior included, [..., k].
        coded: The extrinsic LLRs of the coded bits, [..., n].
    """

    info: Tensor
    coded: Tensor


def bcjr(
    code: ConvolutionalCode,
    llr: Tensor,
    prior: Tensor | None = None,
    max_log: bool = False,
    backend: str = "auto",
    coded: bool = True,
) -> SoftOutput:
    """Decode a convolutional code bit by bit with the BCJR (MAP) algorithm.

    An LLR is ln P(0) / P(1). Every backend is exact up to rounding for LLRs up to 1e18 in
    magnitude, where inputs and outputs are clipped. The result is differentiable.

    Args:
        code: The convolutional code that encoded the bits.
        llr: The channel LLRs of the coded bits, tail included, [..., n].
        prior: The a priori LLRs of the information bits, without the tail, [..., k]. None makes 0
            and 1 equally likely.
        max_log: Whether to use the max-log approximation, which keeps each sum's largest term.
        backend: One of the backends of `use_backend`. "auto" uses a compiled kernel where there is
            one, also for the gradient.
        coded: Whether to compute the coded bits' extrinsic LLRs. False is faster, and leaves that
            output empty.

    Returns:
        A named tuple of `info`, the information bits' a posteriori LLRs, [..., k], and `coded`, the
            coded bits' extrinsic LLRs, [..., n].

    Examples:
        The (7, 5) code has the free distance 5, so it corrects any two errors.

        >>> code = ConvolutionalCode((0o7, 0o5), terminated=True)
        >>> llr = 4.0 - 8.0 * code.encode(torch.tensor([1, 0, 1]))
        >>> llr[[0, 3]] *= -1
        >>> (bcjr(code, llr).info < 0).int().tolist()
        [1, 0, 1]
    """
    if not isinstance(code, ConvolutionalCode):
        raise TypeError(f"code must be a ConvolutionalCode, not {type(code).__name__}")
    check_llr("llr", llr)
    k, dtype = code.info_length(llr.shape[-1]), llr.dtype
    llr = working(llr)
    if prior is not None:
        check_llr("prior", prior, k)
        batch = batch_shape("prior", prior, llr)
        llr, prior = llr.expand(*batch, -1), prior.to(llr.dtype).expand(*batch, -1)
    if takes_fused(llr, prior, backend=backend, obstacle=fused_obstacle(code), differentiable=True):
        fixed = _always_zero(code, k, llr.device)
        with use_backend(resolved(backend)):
            found = OPERATOR((code.table, bool(max_log), bool(coded)), llr, prior, fixed)
    else:
        found = _decode(code, llr, prior, max_log, coded)
    return SoftOutput(*(narrowed(x, dtype) for x in found))


def fused_obstacle(code: ConvolutionalCode) -> str:
    """Why the code has no kernel, or "". With very many states, compiling would take too long."""
    if type(code) is not ConvolutionalCode:
        return "a subclass of ConvolutionalCode"
    return f"a code with memory above {MAX_FUSED_MEMORY}" if code.memory > MAX_FUSED_MEMORY else ""


def _decode(
    code: ConvolutionalCode, llr: Tensor, prior: Tensor | None, max_log: bool, coded: bool
) -> Sequence[Tensor]:
    batch, n = llr.shape[:-1], llr.shape[-1]
    k = code.info_length(n)
    heard = batch_last(llr.clamp(-LLR_LIMIT, LLR_LIMIT)).unflatten(0, (-1, code.outputs))
    if prior is not None:
        prior = batch_last(prior.clamp(-LLR_LIMIT, LLR_LIMIT))
        prior = torch.nn.functional.pad(prior, (0, 0, 0, code.tail))
    wanted = range(1 + code.outputs if coded else 1)
    info, *streams = decode_trellis(code, [prior, *heard.unbind(1)], wanted, max_log)
    if prior is not None:
        info = info + prior
    extrinsics = torch.stack(streams, 1).flatten(0, 1) if coded else info[:0]
    return [batch_first(x.clamp(-LLR_LIMIT, LLR_LIMIT), batch) for x in (info[:k], extrinsics)]


@tensor_cache
def _always_zero(code: ConvolutionalCode, k: int, device: torch.device) -> Tensor:
    """1 at the coded bits that the start and end states fix, such as some in the tail."""
    # A free bit is zero in all of 128 random codewords with probability 2^-128.
    bits = np.random.default_rng(0).integers(2, size=(128, k), dtype=np.uint8)
    return 1 - code.encode(torch.from_numpy(bits)).amax(0).float().to(device)


def _shapes(settings: tuple[Trellis, bool, bool], llr: Tensor, *__: Any) -> list[Tensor]:
    (code, _, coded), n = settings, llr.shape[-1]
    return [llr.new_empty(*llr.shape[:-1], x) for x in (n // code.outputs - code.tail, n * coded)]


def _by_torch(
    settings: tuple[Trellis, bool, bool], llr: Tensor, prior: Any, _: Any
) -> Sequence[Tensor]:
    return _decode(ConvolutionalCode.of(settings[0]), llr, prior, *settings[1:])


OPERATOR = Operator("bcjr", ("llr", "prior", "always_zero"), 2, _shapes, _by_torch)


def batch_last(x: Tensor) -> Tensor:
    """[..., n] -> [n, frames]."""
    return x.reshape(-1, x.shape[-1]).T.contiguous()


def batch_first(x: Tensor, batch: torch.Size) -> Tensor:
    """[n, frames] -> [*batch, n]."""
    return x.T.contiguous().view(*batch, len(x))


@self_check.sample("BCJR")
def _sample(make: Make) -> Sequence[Tensor]:
    return bcjr(ConvolutionalCode((0o3, 0o2)), make(3, 6), make(3, 3))
