"""The LDPC code of 5G."""

from functools import lru_cache
from typing import Any

import torch
from scipy import sparse

from vfdtorch.coding.ldpc import Ldpc
from vfdtorch.core.checks import InputError, integer

_CORE_ROWS, _PUNCTURED_COLUMNS = 4, 2  # Of the base graph.


class Ldpc5g(Ldpc):
    """The rate-matched LDPC code of 5G NR, from 3GPP TS 38.212.

    It uses redundancy version 0 and no bit interleaver. Sionna supplies the parity-check matrix and
    the sizes, so the code needs the extra `ldpc`. The encoder and the decoder are those of `Ldpc`.

    Args:
        info_bits: The number k of information bits in a frame, from 12 to 8448.
        coded_bits: The number n of transmitted bits, for a code rate k / n from 1/5 to 0.95.
        iterations: The largest number of decoder iterations, from 1 to 1000.
        stop_llr: The LLR magnitude at which a frame stops early, from 1 to 29, as in `Ldpc`. None
            turns this rule off.
        algorithm: The check-node rule, which is the exact "sum_product" or the faster "min_sum".
        normalisation: The factor on the check-node messages of "min_sum", above 0 and at most 1.
        stop_on_syndrome: Whether a frame also stops once its hard decisions satisfy every check.
        learn_normalisation: Whether `normalisation` is a trainable parameter. It needs "min_sum".

    Examples:
        The rate-1/2 code corrects a frame in which every 20th bit is wrong.

        >>> code = Ldpc5g(info_bits=512, coded_bits=1024)  # doctest: +SKIP
        >>> llr = 3.0 - 6.0 * code.encode(torch.ones(512))  # doctest: +SKIP
        >>> llr[::20] *= -1  # doctest: +SKIP
        >>> int((code.decode(llr).info >= 0).sum())  # The bit errors.  # doctest: +SKIP
        0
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
    """The matrix and its sent columns, without filler bits or checks of unsent parity bits."""
    size = f"info_bits={info_bits} and coded_bits={coded_bits}"
    try:
        with torch.random.fork_rng(devices=[]):
            from sionna.phy.fec.ldpc import LDPC5GEncoder

            full = LDPC5GEncoder(info_bits, coded_bits, device="cpu")
    except ImportError:
        raise InputError(
            "code=ldpc5g needs the `ldpc` extra: pip install '.[ldpc]' in a clone."
        ) from None
    except ValueError as error:
        raise InputError(f"5G has no code with {size}: {error}") from None
    sent = range(_PUNCTURED_COLUMNS * full.z, _PUNCTURED_COLUMNS * full.z + coded_bits)
    rows = max(_CORE_ROWS * full.z, sent.stop - info_bits)
    if rows > full.pcm.shape[0]:
        raise InputError(f"5G would repeat bits with {size}: lower coded_bits")
    columns = [*range(info_bits), *range(full.k_ldpc, full.k_ldpc + rows)]
    return sparse.csr_array(full.pcm)[:rows][:, columns], sent
