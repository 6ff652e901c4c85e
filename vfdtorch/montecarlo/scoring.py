"""From what the nodes did to each run's counts, and from those to a block's record."""

import numpy as np
import torch
from torch import Tensor

from vfdtorch.core.counts import Counts
from vfdtorch.destination import Decision
from vfdtorch.kernels.masks import count, count_differences, energy, negative
from vfdtorch.network import Relayed

_SHARES = ("forwarded", "wrong_forwarded", "missed", "false_alarms")


def score(
    decision: Decision, bits: Tensor, relayed: Relayed, relay_power: float = 1.0
) -> dict[str, Tensor]:
    errors = count_differences(negative(decision.info), bits)[..., 0]
    forwarded = count(relayed.sent).sum((1, 2))
    counts = {
        "bit_errors": errors.sum(1),
        "frame_errors": (errors > 0).sum(1),
        "forwarded": forwarded,
        "wrong_forwarded": relayed.wrong.double().where(relayed.wrong >= 0, torch.nan),
        "relay_power": energy(relayed.signal).sum((1, 2))
        / (relayed.signal[0].numel() / relay_power),
    }
    if decision.silent is not None:
        false_alarms = count(decision.silent & relayed.sent).sum((1, 2))
        found = count(decision.silent).sum((1, 2)) - false_alarms
        counts["missed"] = relayed.sent[0].numel() - forwarded - found
        counts["false_alarms"] = false_alarms
    return counts


def by_block(counts: Counts, runs: list[int]) -> list[dict[str, np.ndarray]]:
    """The counts of a batch, brought to the host at once, for blocks of these sizes."""
    table = torch.stack([x.double() for x in counts.values()]).cpu().numpy()
    return [dict(zip(counts, x, strict=True)) for x in np.split(table, np.cumsum(runs)[:-1], 1)]


def record(
    values: dict[str, np.ndarray], weights: np.ndarray | None, symbols: int
) -> tuple[np.ndarray, np.ndarray | None, tuple[float, ...], dict[str, float]]:
    """The last four fields of a Block. `symbols` is the number that the relays could send."""
    bit_errors, frame_errors = values.pop("bit_errors"), values.pop("frame_errors")
    failed = np.flatnonzero(bit_errors)
    listed = np.stack([failed, bit_errors[failed], frame_errors[failed]]).astype(np.int32)
    weight = np.ones(len(bit_errors)) if weights is None else weights[: len(bit_errors)]
    sums = {name: float((x * weight).sum()) for name, x in values.items()}
    shares = (float(weight.sum()), *(sums.pop(name, np.nan) / symbols for name in _SHARES))
    return listed, None if weights is None else weight[failed], shares, sums
