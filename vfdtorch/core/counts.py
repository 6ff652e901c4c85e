"""Named tallies of each run, to which any part may add."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from vfdtorch.core.checks import InputError


class Counts(dict[str, Tensor]):
    """A value for each run, [runs], by name. What does not apply is absent."""

    def __init__(self, runs: int) -> None:
        super().__init__()
        self.runs = runs

    def add(self, name: str, values: Tensor) -> None:
        """Add `values`, [runs, ...], summed over all but the first axis."""
        total = values.detach().reshape(self.runs, -1).sum(1, dtype=torch.float64)
        self[name] = self[name] + total if name in self else total


_open: ContextVar[Counts | None] = ContextVar("counts", default=None)


@contextmanager
def counting(runs: int) -> Iterator[Counts]:
    """Collect what the parts that are called inside pass to `tally`."""
    token = _open.set(counts := Counts(runs))
    try:
        yield counts
    finally:
        _open.reset(token)


def tally(name: str, values: Tensor) -> None:
    """Count an event from inside your own part, for the results column `count_<name>`.

    The column holds the sum over a run, averaged over the runs. Outside a simulation, the call
    records nothing.

    Args:
        name: The name of the count, made of lower-case letters, digits and underscores.
        values: The real or boolean values to add up, [runs, ...]. All further axes are summed, and
            so are repeated calls with the same name.

    Examples:
        The first of two runs has two LLRs below 1 in magnitude, and the second has none. Here
        `counting` collects them, as a simulation does.

        >>> from vfdtorch.core.counts import counting
        >>> llr = torch.tensor([[0.2, -0.5, 6.0], [4.0, -3.0, 9.0]])
        >>> with counting(runs=2) as counts:
        ...     tally("unsure", llr.abs() < 1)
        >>> counts["count_unsure"].tolist()
        [2.0, 0.0]
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)*", name):
        raise InputError(f"the count {name!r} needs a name of small letters, digits and _")
    if (counts := _open.get()) is None:
        return
    if not isinstance(values, Tensor) or values.shape[:1] != (counts.runs,) or values.is_complex():
        raise InputError(f"the count {name} must be a real tensor of shape [{counts.runs}, ...]")
    counts.add(f"count_{name}", values)
