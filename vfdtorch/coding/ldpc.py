"""Codes given by a parity-check matrix, with layered belief propagation."""

import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from vfdtorch.coding import parity
from vfdtorch.coding.alist import read_matrix
from vfdtorch.coding.bcjr import batch_first, batch_last
from vfdtorch.coding.frame import Decoded, FrameCode, check_scales
from vfdtorch.core.backend import on_host, self_check, takes_fused, use_backend
from vfdtorch.core.checks import InputError, SettingError, flag, integer, number
from vfdtorch.core.identity import BUILT_WITH, digest, mark_as_built
from vfdtorch.core.ranges import is_range
from vfdtorch.core.selfcheck import Make
from vfdtorch.core.tensors import as_bits, bit_costs, check_llr, narrowed, working
from vfdtorch.kernels import tables
from vfdtorch.kernels.operators import Operator
from vfdtorch.kernels.tables import MESSAGE_LIMIT

MAX_UNSCALED_DEGREE = 100  # Up to here, a check's products stay in the range of float32.
MAX_FUSED_DEGREE = 40


class Ldpc(FrameCode):
    """The words c with H c = 0 over GF(2), decoded by the exact sum-product rule.

    Checks run one after another, lightest first, and each sees the others' latest messages. That
    needs about half the iterations of flooding. What enters a check, and what leaves the decoder,
    is clipped to +-30. `scales` multiply the messages into and out of the checks.

    `encode` maps [..., k] to [..., n], and `decode` maps LLRs [..., n] to a `Decoded`.

    Args:
        matrix: H, as nested lists, an array or a tensor, dense or sparse. The information bits
            are its first columns that are free. A check may hold any number of bits: one of a
            single bit fixes that at zero, and those of more than 40 take the torch path.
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
    unknown: Tensor | None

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
        graph, unknown = parity.without_known_bits(checks, columns)
        edges, self.layers = parity.schedule(graph)
        buffers = {"sent": places, "info_places": info_places, "edges": edges}
        for name, values in buffers.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.long), persistent=False)
        shortened = torch.tensor(unknown) if len(unknown) < columns else None
        self.register_buffer("unknown", shortened, persistent=False)
        for i, rules in enumerate(stages):  # Each row: a parity bit, and the bits that it sums.
            rows = [torch.tensor([bit, *sources]) for bit, sources in rules.items()]
            self.register_buffer(f"rules{i}", pad_sequence(rows, True, columns), persistent=False)
        mark_as_built(self)

    @staticmethod
    def from_file(
        file: str | PathLike[str] | None,
        variable: str | None = None,
        punctured: Any = (),
        iterations: int = 20,
        stop_llr: float | None = 12.0,
        transposed: bool | None = None,
    ) -> "LdpcFile":
        """The code whose matrix is in a file. Its identity has the content, and not the path.

        Args:
            file: An alist, or an array of zeros and ones as .npy, .npz, .mat or text.
            variable: Which array, in a file that holds several.
            punctured: The columns that are not sent, counted from 0: numbers, or ranges such as
                "0:23", which include their stop.
            iterations: At most.
            stop_llr: As for `Ldpc`.
            transposed: Whether the file's rows are the bits. None takes the longer side for them.
        """
        return LdpcFile(file, variable, punctured, iterations, stop_llr, transposed)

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
        sent, info = self.sent.to(llr.device), self.info_places.to(llr.device)
        heard = _clip(working(llr))
        channel = heard.new_zeros(*heard.shape[:-1], self.columns).index_copy(-1, sent, heard)
        if self.unknown is None:
            posterior = self._propagate(channel, scales, info)
        else:
            unknown = self.unknown.to(llr.device)
            among = torch.searchsorted(unknown, info)
            rest = self._propagate(channel.index_select(-1, unknown), scales, among)
            # A known bit's extrinsic then reaches the clip, whatever was heard of it.
            posterior = torch.full_like(channel, 2 * MESSAGE_LIMIT).index_copy(-1, unknown, rest)
        extrinsic = posterior.index_select(-1, sent) - heard if coded else heard[..., :0]
        found = (posterior.index_select(-1, info), extrinsic)
        return Decoded(*(narrowed(_clip(x), llr.dtype) for x in found))

    def cautions(self, link: Any) -> Iterator[str]:
        if self.coded_bits == self.columns:
            return
        with torch.no_grad(), on_host(), use_backend("auto"):
            clean = torch.full((1, self.coded_bits), MESSAGE_LIMIT)
            lost = int((self.decode(clean).info.abs() < 1e-3).sum())
        if lost:
            yield (
                f"the decoder cannot recover {lost} of the information bits even without noise, "
                "since the code is punctured too much. Change code.punctured."
            )

    def _propagate(self, channel: Tensor, scales: Tensor | None, info: Tensor) -> Tensor:
        """The posteriors of the graph's bits, among which the information bits lie at `info`."""
        if not self.layers:
            return channel
        heavy = self.layers[-1][0] > MAX_FUSED_DEGREE
        obstacle = f"a check of more than {MAX_FUSED_DEGREE} bits" if heavy else ""
        fused = takes_fused(channel, scales, obstacle=obstacle, differentiable=True)
        settings = tables.Ldpc(self.layers, self.iterations, self.stop_llr)
        edges = self.edges.to(channel.device)
        return (OPERATOR if fused else _by_torch)(settings, channel, scales, edges, info)[0]


class LdpcFile(Ldpc):
    """What `Ldpc.from_file` returns. A grid builds it again from these arguments."""

    def __init__(
        self,
        file: str | PathLike[str] | None,
        variable: str | None = None,
        punctured: Any = (),
        iterations: int = 20,
        stop_llr: float | None = 12.0,
        transposed: bool | None = None,
    ) -> None:
        if not isinstance(file, str | PathLike):
            raise SettingError("file", file, "must name an alist, or a file that holds an array.")
        path = Path(file).expanduser()
        matrix = read_matrix(path, variable)
        tall = matrix.shape[0] > matrix.shape[1]
        if tall if transposed is None else flag("transposed", transposed):
            matrix = matrix.T
        rows, columns = matrix.shape
        try:
            super().__init__(matrix, _sent(punctured, columns), iterations, stop_llr)
        except InputError as error:
            if isinstance(error, SettingError) and error.key != "info_bits":
                raise
            raise SettingError("file", str(file), f"{error}.".replace("..", ".")) from None
        if self.coded_bits < self.info_bits:
            problem = f"leaves {self.coded_bits} bits to carry {self.info_bits} of information."
            raise SettingError("punctured", punctured, problem)
        if tall and transposed is None and self.info_bits > columns - rows:
            warnings.warn(
                f"{path.name} gives a code either way round, and was read as {rows} checks of "
                f"{columns} bits. code.transposed=true confirms that, and false turns it.",
                stacklevel=1,
            )
        # The arguments are no part of the identity. The path must outlast a change of folder.
        given = (str(path.absolute()), variable, punctured, iterations, stop_llr, transposed)
        vars(self)[BUILT_WITH] = (given, {})

    @property
    def data_files(self) -> dict[str, str]:
        """The file's name, by the digest that stands for it in the code's settings."""
        return {self.matrix: Path(vars(self)[BUILT_WITH][0][0]).name}


def _sent(punctured: Any, columns: int) -> list[int]:
    """A range may be as long as the code, which is more than a sweep's ranges allow."""
    given = punctured.tolist() if hasattr(punctured, "tolist") else punctured
    given = () if given is None else given
    left_out: set[int] = set()
    for item in given if isinstance(given, list | tuple | range | set) else [given]:
        parts = [float(x) for x in str(item).split(":")] if is_range(item) else [item, item]
        try:
            start, *step, stop = (integer("punctured", x, 0, columns - 1) for x in parts)
            places = range(start, stop + 1, *step)
        except (ValueError, TypeError):
            places = range(0)
        if not places:
            problem = f"must be columns from 0 to {columns - 1}, or rising ranges such as '0:3'."
            raise SettingError("punctured", item, problem)
        left_out.update(places)
    if len(left_out) == columns:
        raise SettingError("punctured", punctured, "leaves no column to send.")
    return [x for x in range(columns) if x not in left_out]


def _checks_of(matrix: Any) -> tuple[parity.Checks, int]:
    """The rows that hold a bit, and the number of columns."""
    if isinstance(matrix, str | bytes | PathLike):
        problem = "must be the matrix itself, not a path. Ldpc.from_file reads an alist or array."
        raise SettingError("matrix", str(matrix), problem)
    try:
        table = _table_of(matrix)
        table.sum_duplicates()
        table.eliminate_zeros()
        _, columns = table.shape
    except (TypeError, ValueError):
        raise InputError("the parity checks must be a matrix of zeros and ones") from None
    if not columns or (table.data != 1).any():
        raise InputError("the parity checks must be a matrix of zeros and ones")
    return [x.tolist() for x in np.split(table.indices, table.indptr[1:-1]) if len(x)], columns


def _table_of(matrix: Any) -> sparse.csr_array:
    """A copy that SciPy can hold. A sparse tensor is never made dense."""
    if isinstance(matrix, Tensor):
        matrix = matrix.detach().cpu()
        if matrix.layout == torch.strided or matrix.is_mkldnn or matrix.dense_dim():
            matrix = matrix.to_dense().to_sparse()
        entries = matrix.to_sparse_coo().coalesce()
        values = entries.values() if entries.is_complex() else entries.values().double()
        places = tuple(entries.indices().numpy())
        matrix = sparse.coo_array((values.numpy(), places), shape=tuple(entries.shape))
    elif not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
        if matrix.dtype in (np.float16, object):
            matrix = matrix.astype(float)
    return sparse.csr_array(matrix, copy=True)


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
            even, odd = (x.flatten(0, 1) for x in _parities(*weights))
            messages[i] = (even.log() - odd.log()) * out
            fresh = fresh.index_copy(0, columns, rest + messages[i])
        # A stopped frame keeps its values. Leaving the loop would need the host to look.
        posterior = torch.where(done, posterior, fresh)
        if code.stop_llr is not None:
            watched = torch.cat([posterior.index_select(0, info), posterior - heard]).detach()
            done = watched.abs().amin(0) >= code.stop_llr
    return [batch_first(posterior, llr.shape[:-1])]


def _parities(zero: Tensor, one: Tensor) -> Sequence[Tensor]:
    """For each bit of [checks, degree, frames], the weights of the others' even and odd sums."""
    if zero.shape[1] > MAX_UNSCALED_DEGREE:
        total = zero + one  # Probabilities cannot overflow, however many are joined.
        return _by_halves(zero / total, one / total)
    sums = tables.parities(list(zip(zero.unbind(1), one.unbind(1), strict=True)))
    return [torch.stack(x, 1) for x in zip(*sums, strict=True)]


def _by_halves(zero: Tensor, one: Tensor) -> Sequence[Tensor]:
    """Joins the bits in pairs and solves that check of half the length, in few large steps."""

    def joined(a: Sequence[Tensor], b: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        return a[0] * b[0] + a[1] * b[1], a[0] * b[1] + a[1] * b[0]

    if (degree := zero.shape[1]) == 1:
        return torch.ones_like(zero), torch.zeros_like(one)
    if degree % 2:  # A bit that is surely zero changes no sum.
        zero, one = pad(zero, (0, 0, 0, 1), value=1.0), pad(one, (0, 0, 0, 1))
    first, second = zip(zero.chunk(2, 1), one.chunk(2, 1), strict=True)
    outside = _by_halves(*joined(first, second))
    halves = zip(joined(outside, second), joined(outside, first), strict=True)
    return [torch.cat(x, 1)[:, :degree] for x in halves]


def _shapes(_: Any, llr: Tensor, *__: Any) -> list[Tensor]:
    return [llr.new_empty(llr.shape)]


OPERATOR = Operator("ldpc", ("llr", "scales", "edges", "info_places"), 1, _shapes, _by_torch)


@self_check.sample("the LDPC decoder")
def _sample(make: Make) -> Sequence[Tensor]:
    return Ldpc([[1, 1, 1, 0], [1, 1, 0, 1]], iterations=2).decode(
        make(3, 4), True, 1 + make(2, 2) / 8
    )
