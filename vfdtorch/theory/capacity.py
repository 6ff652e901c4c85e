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
    """The chance that the mutual information of a frame falls short of `rate`.

    With SNRs d, a and b from source to destination, source to relay and relay to destination:

    | `scheme` | bits per sample on the air |
    |---|---|
    | `direct` | log2(1 + d) |
    | `decode` | Half duplex: log2(1 + d + b) / 2 if the relay can decode, else log2(1 + d) / 2 |
    | `amplify` | Half duplex: log2(1 + d + a b / (a + b + 1)) / 2 |
    | `perfect` | log2(1 + d + b): the relay knows the frame, and costs no slot |

    Args:
        snr_db: The mean of d, a number or an array.
        rate: In bits per sample on the air.
        scheme: From the table. A relay repeats the source's codeword.
        source_relay_db: The mean of a over that of d.
        relay_destination_db: The mean of b over that of d.

    Examples:
        >>> round(outage(10, rate=1).item(), 4)
        0.0952
    """
    slots = SLOTS_PER_FRAME[choice("scheme", scheme, OUTAGE_SCHEMES)]
    needed = 2 ** (slots * number("rate", rate, 0, 100, above=True)) - 1
    direct = 10 ** (torch.as_tensor(snr_db, dtype=torch.float64).numpy(force=True)[..., None] / 10)
    first = direct * 10 ** (number("source_relay_db", source_relay_db, -100, 100) / 10)
    second = direct * 10 ** (number("relay_destination_db", relay_destination_db, -100, 100) / 10)
    alone = -np.expm1(-needed / direct)
    # The direct SNRs that fall short, at even steps of their probability, and what they lack.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    lacking = needed + direct * np.log1p(-alone * (nodes + 1) / 2)
    if scheme == "amplify":
        root = 2 * np.sqrt(lacking * (lacking + 1) / (first * second))
        too_weak = 1 - root * k1(root) * np.exp(-lacking * (1 / first + 1 / second))
    else:
        deaf = {"direct": 1.0, "decode": -np.expm1(-needed / first), "perfect": 0.0}[scheme]
        too_weak = deaf - (1 - deaf) * np.expm1(-lacking / second)
    return torch.as_tensor((alone * too_weak) @ weights / 2)
