"""Outage probabilities with Gaussian inputs under Rayleigh fading."""

from typing import Any

import numpy as np
import torch
from scipy.special import k1
from torch import Tensor

from vfdtorch.core.checks import choice, number

SLOTS_PER_FRAME = {"direct": 1, "decode": 2, "amplify": 2, "perfect": 1}
OUTAGE_SCHEMES = tuple(SLOTS_PER_FRAME)
_NODES = 200


def outage(
    snr_db: Any,
    rate: float,
    scheme: str = "direct",
    source_relay_db: float = 10.6,
    relay_destination_db: float = 4.4,
) -> Tensor:
    """Compute the outage probability with Gaussian inputs under Rayleigh block fading.

    This is the probability that a frame's mutual information is below `rate`. Let d, a and b be the
    instantaneous SNRs from source to destination, source to relay, and relay to destination.

    | `scheme` | relaying | mutual information in bits per sample |
    |---|---|---|
    | `direct` | None | log2(1 + d) |
    | `decode` | Half-duplex decode-and-forward | log2(1 + d + b) / 2 |
    | `amplify` | Half-duplex amplify-and-forward | log2(1 + d + a b / (a + b + 1)) / 2 |
    | `perfect` | A genie-aided relay that needs no extra slot | log2(1 + d + b) |

    Under `decode`, a relay that cannot decode stays silent, which leaves log2(1 + d) / 2.

    Args:
        snr_db: The mean of d in dB, as a number or an array.
        rate: The target rate in bits per transmitted sample, above 0 and at most 100.
        scheme: One of the schemes in the table. A relay repeats the source's codeword.
        source_relay_db: The mean of a over the mean of d, in dB from -100 to 100.
        relay_destination_db: The mean of b over the mean of d, in dB from -100 to 100.

    Returns:
        The outage probabilities, in the shape of `snr_db`.

    Examples:
        Without a relay the outage probability is 1 - exp(-(2^rate - 1) / SNR), here 1 - exp(-0.1).

        >>> round(outage(10, rate=1).item(), 4)
        0.0952
    """
    slots = SLOTS_PER_FRAME[choice("scheme", scheme, OUTAGE_SCHEMES)]
    needed = 2 ** (slots * number("rate", rate, 0, 100, above=True)) - 1
    direct = 10 ** (torch.as_tensor(snr_db, dtype=torch.float64).numpy(force=True)[..., None] / 10)
    first = direct * 10 ** (number("source_relay_db", source_relay_db, -100, 100) / 10)
    second = direct * 10 ** (number("relay_destination_db", relay_destination_db, -100, 100) / 10)
    alone = -np.expm1(-needed / direct)
    # Integrate over the quantiles of the direct SNR in outage. The relay must add `lacking`.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    lacking = needed + direct * np.log1p(-alone * (nodes + 1) / 2)
    if scheme == "amplify":
        root = 2 * np.sqrt(lacking * (lacking + 1) / (first * second))
        too_weak = 1 - root * k1(root) * np.exp(-lacking * (1 / first + 1 / second))
    else:
        deaf = {"direct": 1.0, "decode": -np.expm1(-needed / first), "perfect": 0.0}[scheme]
        too_weak = deaf - (1 - deaf) * np.expm1(-lacking / second)
    return torch.as_tensor((alone * too_weak) @ weights / 2)
