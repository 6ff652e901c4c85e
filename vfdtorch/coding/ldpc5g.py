"""The LDPC code of 5G."""

from functools import lru_cache
from typing import Any

import torch
from scipy import sparse

from vfdtorch.coding.ldpc import Ldpc
from vfdtorch.core.checks import InputError, integer

_CORE_ROWS, _PUNCTURED_COLUMNS = 4, 2  # Of the base graph.


class Ldpc5g(Ldpc):
    """The rate-matched code of 3GPP 38.212, at redundancy version 0 and without bit interleaving.

    Sionna supplies the matrix and the sizes, so this needs the extra `ldpc`. The encoder and the
    decoder are those of `Ldpc`.

    Args:
        info_bits: 12 to 8448.
        coded_bits: For a rate from 1/5 to 0.95.
        iterations: At most.
        stop_llr: As for `Ldpc`.
        algorithm: As for `Ldpc`.
        normalisation: Likewise.
        stop_on_syndrome: Likewise.
        learn_normalisation: Likewise.

    Examples:
        >>> Ldpc5g(info_bits=512, coded_bits=1024).encode(torch.ones(512)).shape  # doctest: +SKIP
        torch.Size([1024])
    """

    def __init__(
        self,
        info_bits: int = 512,
        coded_bits: int = 1024,
        iterations: int = 20,
        stop_llr: float | None = 12.0,
        algorithm: str = "sum_product",
        normalisation: float = 0.75,
        stop_on_syndrome: bool = False,
        learn_normalisation: bool = False,
    ) -> None:
        info_bits = integer("info_bits", info_bits, 12, 8448)
        coded_bits = integer("coded_bits", coded_bits, info_bits + 1, 5 * info_bits)
        options = (algorithm, normalisation, stop_on_syndrome, learn_normalisation)
        matrix, sent = _rate_matched(info_bits, coded_bits)
        super().__init__(matrix, sent, iterations, stop_llr, *options)


@lru_cache(maxsize=8)
def _rate_matched(info_bits: int, coded_bits: int) -> tuple[Any, range]:
    """Without the filler bits, which are zero, and the checks whose own parity bit is not sent."""
    try:
        with torch.random.fork_rng(devices=[]):
            from sionna.phy.fec.ldpc import LDPC5GEncoder

            full = LDPC5GEncoder(info_bits, coded_bits, device="cpu")
    except ImportError:
        raise InputError(
            "code=ldpc5g needs the `ldpc` extra: pip install '.[ldpc]' in a clone."
        ) from None
    except ValueError as error:
        raise InputError(f"5G has no code of {info_bits} bits in {coded_bits}: {error}") from None
    sent = range(_PUNCTURED_COLUMNS * full.z, _PUNCTURED_COLUMNS * full.z + coded_bits)
    rows = max(_CORE_ROWS * full.z, sent.stop - info_bits)
    if rows > full.pcm.shape[0]:
        raise InputError(f"5G would repeat bits to send {info_bits} in {coded_bits}: send fewer")
    columns = [*range(info_bits), *range(full.k_ldpc, full.k_ldpc + rows)]
    return sparse.csr_array(full.pcm)[:rows][:, columns], sent
