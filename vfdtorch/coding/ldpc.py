"""Codes given by a parity-check matrix, with layered belief propagation."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from vfdtorch.coding import parity
from vfdtorch.coding.alist import read_matrix
from vfdtorch.coding.bcjr import batch_first, batch_last
from vfdtorch.coding.frame import Decoded, FrameCode, check_scales
from vfdtorch.coding.ldpc_decoder import OPERATOR, by_torch
from vfdtorch.core.backend import on_host, self_check, takes_fused, use_backend
from vfdtorch.core.checks import InputError, SettingError, choice, flag, integer, number
from vfdtorch.core.identity import BUILT_WITH, digest, mark_as_built
from vfdtorch.core.ranges import is_range
from vfdtorch.core.selfcheck import Make
from vfdtorch.core.tensors import as_bits, check_llr, narrowed, working
from vfdtorch.kernels import tables
from vfdtorch.kernels.tables import MESSAGE_LIMIT

MAX_FUSED_DEGREE = 40
NORMALISATION = 0.8
TRAINED_ITERATIONS = 4
_LEAST_FACTOR = 0.01


class Ldpc(FrameCode):
    """An LDPC code, or any code with H c = 0 over GF(2), decoded by layered belief propagation.

    The decoder updates the parity checks one after another, from the lowest degree, and each check
    uses the latest messages of the others. That needs about half the iterations of the flooding
    schedule. The messages into a check and the decoder's outputs are clipped to +-30.

    `encode` maps bits, [..., k], to [..., n], and `decode` maps LLRs, [..., n], to a `Decoded`. The
    two columns of its `scales` multiply the messages into and out of the checks.

    Args:
        matrix: The parity-check matrix H, [checks, bits], as nested lists, an array or a tensor,
            dense or sparse. The information bits take the first columns that can be chosen freely.
            A check of one bit fixes that bit at zero. With a check of more than 40 bits, the
            decoder uses torch ops instead of its compiled kernel.
        sent: The indices of the columns that are transmitted, in order. The others are punctured.
            None sends all columns.
        iterations: The largest number of decoder iterations, from 1 to 1000.
        stop_llr: The LLR magnitude at which a frame stops early, from 1 to 29, or None for no such
            rule. Every information bit's a posteriori LLR and every bit's extrinsic LLR must reach
            it. At high SNR the extrinsic LLRs, which iterative receivers feed back, do so much
            later.
        algorithm: The check-node rule. "sum_product" is exact. "min_sum" sends each bit the
            smallest magnitude among the check's other bits, and is several times faster.
        normalisation: The factor on the check-node messages of "min_sum", above 0 and at most 1.
        stop_on_syndrome: Whether a frame also stops once its hard decisions satisfy every check.
            That happens sooner, but leaves smaller LLRs than further iterations would give.
        learn_normalisation: Whether `normalisation` is trained, as the parameter
            `learned_normalisation`. It needs "min_sum".

    Examples:
        The (7, 4) Hamming code corrects one error.

        >>> hamming = Ldpc([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
        >>> codeword = hamming.encode(torch.tensor([1, 0, 1, 1]))
        >>> codeword.tolist()
        [1, 0, 1, 1, 0, 1, 0]
        >>> llr = 3.0 - 6.0 * codeword
        >>> llr[0] *= -1
        >>> (hamming.decode(llr).info < 0).int().tolist()
        [1, 0, 1, 1]
    """

    sent: Tensor
    info_places: Tensor
    edges: Tensor
    unknown: Tensor | None
    graph_sent: Tensor
    graph_info: Tensor
    learned_normalisation: nn.Parameter | None

    # An option that is off stays out of the task's hash.
    algorithm, normalisation, stop_on_syndrome = "sum_product", NORMALISATION, False
    # A learned factor stays valid when these differ from its training's.
    free_settings = ("normalisation", "iterations", "stop_llr", "stop_on_syndrome")
    training_recipe: ClassVar = {
        "train.batch_runs": 16,
        "train.steps_per_epoch": 30,
        "train.learning_rate": 0.02,
        "train.decay_per_epoch": 0.5,
        "validation.runs": 128,
        "trainer.max_epochs": 3,
    }

    def __init__(
        self,
        matrix: Any,
        sent: Sequence[int] | None = None,
        iterations: int = 20,
        stop_llr: float | None = 12.0,
        algorithm: str = "sum_product",
        normalisation: float = NORMALISATION,
        stop_on_syndrome: bool = False,
        learn_normalisation: bool = False,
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
        normalisation = number("normalisation", normalisation, 0, 1, above=True)
        if choice("algorithm", algorithm, ("sum_product", "min_sum")) == "min_sum":
            self.algorithm, self.normalisation = "min_sum", normalisation
        if flag("stop_on_syndrome", stop_on_syndrome):
            self.stop_on_syndrome = True
        self.register_parameter("learned_normalisation", None)
        if flag("learn_normalisation", learn_normalisation):
            if algorithm != "min_sum":
                raise SettingError("learn_normalisation", True, "needs algorithm=min_sum.")
            self.learned_normalisation = nn.Parameter(torch.tensor(normalisation))
        self.matrix = digest([checks, places])
        graph, unknown = parity.without_known_bits(checks, columns)
        edges, self.layers = parity.schedule(graph)
        buffers = {"sent": places, "info_places": info_places, "edges": edges}
        among = {column: i for i, column in enumerate(unknown)}
        buffers["graph_sent"] = [among.get(x, len(among)) for x in places]
        buffers["graph_info"] = [among[x] for x in info_places]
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
        algorithm: str = "sum_product",
        normalisation: float = NORMALISATION,
        stop_on_syndrome: bool = False,
        learn_normalisation: bool = False,
    ) -> "LdpcFile":
        """Read the parity-check matrix from a file. A task's hash uses its content, not its path.

        Args:
            file: The file with the matrix, either in MacKay's alist format or as an array of zeros
                and ones in .npy, .npz, .mat or text.
            variable: The name of the array, if the file holds several.
            punctured: The columns that are not sent, counted from 0. Each is a number, or a range
                such as "0:23", which includes its end.
            iterations: The largest number of decoder iterations, from 1 to 1000.
            stop_llr: The LLR magnitude at which a frame stops early, from 1 to 29, as in `Ldpc`.
                None turns this rule off.
            transposed: Whether the file's rows are the bits, and its columns the checks. With None,
                the longer side is taken for the bits.
            algorithm: The check-node rule, which is the exact "sum_product" or the faster
                "min_sum".
            normalisation: The factor on the messages of "min_sum", above 0 and at most 1.
            stop_on_syndrome: Whether a frame also stops once its decisions satisfy every check.
            learn_normalisation: Whether `normalisation` is trained. It needs "min_sum".
        """
        options = (algorithm, normalisation, stop_on_syndrome, learn_normalisation)
        return LdpcFile(file, variable, punctured, iterations, stop_llr, transposed, *options)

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
        return self._decode(llr, coded, scales, self.iterations)

    def _decode(self, llr: Tensor, coded: bool, scales: Tensor | None, iterations: int) -> Decoded:
        given = working(llr)
        scales = self._normalised(scales, given)
        heavy = any(degree > MAX_FUSED_DEGREE for degree, _ in self.layers[-1:])
        obstacle = f"a check of more than {MAX_FUSED_DEGREE} bits" if heavy else ""
        fused = takes_fused(given, scales, obstacle=obstacle, differentiable=True)
        stopping = (iterations, self.stop_llr, self.stop_on_syndrome)
        size = self.columns if self.unknown is None else len(self.unknown)
        code = tables.Ldpc(self.layers, size, *stopping, self.algorithm == "min_sum", bool(coded))
        edges, sent, info = (
            x.to(llr.device) for x in (self.edges, self.graph_sent, self.graph_info)
        )
        run = OPERATOR if fused and self.layers else by_torch
        posterior, extrinsic = run(code, given, scales, edges, sent, info)
        if coded and self.unknown is not None:  # Bits that the code fixes are certainly zero.
            extrinsic = extrinsic.masked_fill(sent == size, MESSAGE_LIMIT)
        return Decoded(narrowed(posterior, llr.dtype), narrowed(extrinsic, llr.dtype))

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

    def unread_keys(self, link: Any) -> dict[str, str]:
        cause = "only code.algorithm=min_sum is normalised"
        return {} if self.algorithm == "min_sum" else {".normalisation": cause}

    def training_loss(self, batch: Any) -> Tensor:
        """Return the destination's soft bit error rate on a training `batch`, as a scalar.

        The decoder runs at most four iterations here. In a frame that does not converge, the
        gradient of min-sum grows with every iteration, and after many its sign is no longer useful.
        """
        iterations = min(self.iterations, TRAINED_ITERATIONS)
        info = self._decode(batch.channel_llr, False, None, iterations).info
        return torch.sigmoid(-info * (1 - 2.0 * batch.draws.bits)).mean()

    def hand_built_rival(self) -> "Ldpc":
        rival = copy.deepcopy(self)
        rival.learned_normalisation = None
        return rival

    def _normalised(self, scales: Tensor | None, llr: Tensor) -> Tensor | None:
        """The normalisation is one more factor on the messages out of the checks."""
        if self.algorithm != "min_sum":
            return scales
        out = llr.new_full((), self.normalisation)
        if (learned := self.learned_normalisation) is not None:
            # The gradient passes the bounds, so that training can bring the factor back inside.
            out = (learned.detach().clamp(_LEAST_FACTOR, 1) + (learned - learned.detach())).to(llr)
        factors = pad(out.view(1, 1), (1, 0), value=1.0)
        return factors if scales is None else scales * factors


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
        algorithm: str = "sum_product",
        normalisation: float = NORMALISATION,
        stop_on_syndrome: bool = False,
        learn_normalisation: bool = False,
    ) -> None:
        if not isinstance(file, str | PathLike):
            raise SettingError("file", file, "must name an alist, or a file that holds an array.")
        path = Path(file).expanduser()
        matrix = read_matrix(path, variable)
        tall = matrix.shape[0] > matrix.shape[1]
        if tall if transposed is None else flag("transposed", transposed):
            matrix = matrix.T
        rows, columns = matrix.shape
        options = (algorithm, normalisation, stop_on_syndrome, learn_normalisation)
        try:
            super().__init__(matrix, _sent(punctured, columns), iterations, stop_llr, *options)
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
                f"{columns} bits. code.transposed=true confirms that, and false reads the rows "
                "as checks.",
                stacklevel=1,
            )
        # The arguments are no part of the identity. The path must outlast a change of folder.
        given = (str(path.absolute()), variable, punctured, iterations, stop_llr, transposed)
        vars(self)[BUILT_WITH] = ((*given, *options), {})

    @property
    def data_files(self) -> dict[str, str]:
        """The file's name, by the digest that stands for it in the code's settings."""
        return {self.matrix: Path(vars(self)[BUILT_WITH][0][0]).name}


def _sent(punctured: Any, columns: int) -> list[int]:
    """The columns that are not punctured. Ranges here may be longer than those of a sweep."""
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


@self_check.sample("the LDPC decoder")
def _sample(make: Make) -> Sequence[Tensor]:
    return Ldpc([[1, 1, 1, 0], [1, 1, 0, 1]], iterations=2).decode(
        make(3, 4), True, 1 + make(2, 2) / 8
    )
