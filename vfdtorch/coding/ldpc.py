"""Codes given by a parity-check matrix, with layered belief propagation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from vfdtorch.coding import parity
from vfdtorch.coding.bcjr import batch_first, batch_last
from vfdtorch.coding.frame import Decoded, FrameCode, check_scales
from vfdtorch.core.backend import self_check, takes_fused
from vfdtorch.core.checks import InputError, integer, number
from vfdtorch.core.describe import digest
from vfdtorch.core.selfcheck import Make
from vfdtorch.core.spec import mark_as_built
from vfdtorch.core.tensors import as_bits, bit_costs, check_llr, narrowed, working
from vfdtorch.kernels import tables
from vfdtorch.kernels.operators import Operator
from vfdtorch.kernels.tables import MESSAGE_LIMIT

MAX_DEGREE = 100  # Keeps a check's products in the range of float32.
MAX_FUSED_DEGREE = 40


class Ldpc(FrameCode):
    """The words c with H c = 0 over GF(2), decoded by the exact sum-product rule.

    Checks run one after another, lightest first, and each sees the others' latest messages. That
    needs about half the iterations of flooding. What enters a check, and what leaves the decoder,
    is clipped to +-30. `scales` multiply the messages into and out of the checks.

    `encode` maps [..., k] to [..., n], and `decode` maps LLRs [..., n] to a `Decoded`.

    Args:
        matrix: H, dense or sparse. The information bits are its first columns that are free.
        sent: The columns that go on the air, in order. None is all of them.
        iterations: At most.
        stop_llr: A frame stops once every information bit has a posterior of this magnitude, and
            every bit such an extrinsic. A strong frame has the first long before the second, which
            iterative receivers feed back.

    Examples:
        >>> hamming = Ldpc([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
        >>> hamming.encode(torch.tensor([1, 0, 1, 1])).tolist()
        [1, 0, 1, 1, 0, 1, 0]
    """

    sent: Tensor
    info_places: Tensor
    edges: Tensor

    def __init__(
        self,
        matrix: Any,
        sent: Sequence[int] | None = None,
        iterations: int = 20,
        stop_llr: float | None = 12.0,
    ) -> None:
        checks, columns = _checks_of(matrix)
        places = list(range(columns)) if sent is None else [int(x) for x in sent]
        if not places or len(set(places)) < len(places) or not set(places) <= set(range(columns)):
            raise InputError(f"sent must list distinct columns from 0 to {columns - 1}")
        info_places, stages = parity.encoding(checks, columns)
        if not info_places:
            raise InputError("the parity checks leave no information bit")
        super().__init__(len(info_places))
        self.coded_bits, self.columns, self.stages = len(places), columns, len(stages)
        self.iterations = integer("iterations", iterations, 1, 1000)
        self.stop_llr = None if stop_llr is None else number("stop_llr", stop_llr, 1, 29)
        self.matrix = digest([checks, places])
        edges, self.layers = parity.schedule(checks)
        buffers = {"sent": places, "info_places": info_places, "edges": edges}
        for name, values in buffers.items():
            self.register_buffer(name, torch.tensor(values), persistent=False)
        for i, rules in enumerate(stages):  # Each row: a parity bit, and the bits that it sums.
            rows = [torch.tensor([bit, *sources]) for bit, sources in rules.items()]
            self.register_buffer(f"rules{i}", pad_sequence(rows, True, columns), persistent=False)
        mark_as_built(self)

    def encode(self, bits: Tensor) -> Tensor:
        bits = as_bits(bits, self.info_bits)
        info = batch_last(bits)
        word = info.new_zeros(self.columns + 1, info.shape[1])  # The last row pads short rules.
        word[self.info_places.to(bits.device)] = info
        for i in range(self.stages):
            rules = self.get_buffer(f"rules{i}").to(bits.device)
            word[rules[:, 0]] = word[rules[:, 1:]].sum(1, dtype=torch.uint8) & 1
        return batch_first(word[self.sent.to(bits.device)], bits.shape[:-1])

    def decode(self, llr: Tensor, coded: bool = False, scales: Tensor | None = None) -> Decoded:
        check_llr("llr", llr, self.coded_bits)
        check_scales(scales, self.iterations)
        sent, edges, info = (x.to(llr.device) for x in (self.sent, self.edges, self.info_places))
        heard = _clip(working(llr))
        channel = heard.new_zeros(*heard.shape[:-1], self.columns).index_copy(-1, sent, heard)
        heavy = self.layers[-1][0] > MAX_FUSED_DEGREE
        obstacle = f"a check of more than {MAX_FUSED_DEGREE} bits" if heavy else ""
        fused = takes_fused(llr, scales, obstacle=obstacle, differentiable=True)
        settings = tables.Ldpc(self.layers, self.iterations, self.stop_llr)
        (posterior,) = (OPERATOR if fused else _by_torch)(settings, channel, scales, edges, info)
        extrinsic = posterior.index_select(-1, sent) - heard if coded else heard[..., :0]
        found = (posterior.index_select(-1, info), extrinsic)
        return Decoded(*(narrowed(_clip(x), llr.dtype) for x in found))


def _checks_of(matrix: Any) -> tuple[parity.Checks, int]:
    try:
        table = sparse.csr_array(
            matrix if sparse.issparse(matrix) else np.asarray(matrix), copy=True
        )
        table.eliminate_zeros()
        rows, columns = table.shape
    except (TypeError, ValueError):
        raise InputError("the parity checks must be a matrix of zeros and ones") from None
    if not rows or (table.data != 1).any():
        raise InputError("the parity checks must be a matrix of zeros and ones")
    checks = [sorted(x.tolist()) for x in np.split(table.indices, table.indptr[1:-1])]
    if not all(2 <= len(row) <= MAX_DEGREE for row in checks):
        raise InputError(f"each parity check must hold 2 to {MAX_DEGREE} bits")
    return checks, columns


def _clip(llr: Tensor) -> Tensor:
    return llr.clamp(-MESSAGE_LIMIT, MESSAGE_LIMIT)


def _by_torch(
    code: tables.Ldpc, llr: Tensor, scales: Any, edges: Tensor, info: Tensor
) -> list[Tensor]:
    posterior = heard = batch_last(llr)
    layers = edges.split([degree * count for degree, count in code.layers])
    messages = [posterior.new_zeros(len(x), posterior.shape[1]) for x in layers]
    done = torch.zeros_like(posterior[0], dtype=torch.bool)
    for iteration in range(code.iterations):
        into, out = (1, 1) if scales is None else scales[iteration].to(llr.dtype)
        fresh = posterior
        for i, (columns, (degree, _)) in enumerate(zip(layers, code.layers, strict=True)):
            rest = fresh.index_select(0, columns) - messages[i]
            weights = [x.exp().unflatten(0, (-1, degree)) for x in bit_costs(_clip(rest * into))]
            sums = tables.parities(list(zip(*(x.unbind(1) for x in weights), strict=True)))
            even, odd = (torch.stack(x, 1).flatten(0, 1) for x in zip(*sums, strict=True))
            messages[i] = (even.log() - odd.log()) * out
            fresh = fresh.index_copy(0, columns, rest + messages[i])
        # A stopped frame keeps its values. Leaving the loop would need the host to look.
        posterior = torch.where(done, posterior, fresh)
        if code.stop_llr is not None:
            watched = torch.cat([posterior.index_select(0, info), posterior - heard]).detach()
            done = watched.abs().amin(0) >= code.stop_llr
    return [batch_first(posterior, llr.shape[:-1])]


def _shapes(_: Any, llr: Tensor, *__: Any) -> list[Tensor]:
    return [llr.new_empty(llr.shape)]


OPERATOR = Operator("ldpc", ("llr", "scales", "edges", "info_places"), 1, _shapes, _by_torch)


@self_check.sample("the LDPC decoder")
def _sample(make: Make) -> Sequence[Tensor]:
    return Ldpc([[1, 1, 1, 0], [1, 1, 0, 1]], iterations=2).decode(
        make(3, 4), True, 1 + make(2, 2) / 8
    )
