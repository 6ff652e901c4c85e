"""What is kept of a simulation: a curve's identity, and the counts of each block of runs."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from vfdtorch.core.identity import digest

MAX_WEIGHT = 10.0  # The largest weight of a run under importance sampling.
MIN_EFFECTIVE_FAILURES = 10
MAX_LARGEST_SHARE = 0.2
MAX_RELATIVE_ERROR = MIN_EFFECTIVE_FAILURES**-0.5  # The standard error of so many equal failures.
UNLISTED, OPAQUE = "unlisted", "opaque"  # Keys of a curve's settings: see `Spec`.


def unreadable(key: str, kind: str) -> str:
    return (
        f"{key} holds a {kind}, whose content cannot be read. To identify it yourself, give the "
        'part an attribute such as identity = "v1", and change that whenever its behaviour changes.'
    )


@dataclass(frozen=True)
class Curve:
    """A task and its names. `settings` holds all that decides the counts, but seed and SNR.

    `over` is the curve's place in a grid of settings, by dotted key. `rates` is what its link
    carries and spends, as `Link.rates` gives it. `data_files` names the files behind the digests
    in `settings`. Stores before format 3 have neither.
    """

    label: str
    scheme: str
    destination: str
    settings: dict[str, Any]
    over: dict[str, float | str] = field(default_factory=dict)
    rates: dict[str, float] | None = None
    data_files: dict[str, str] = field(default_factory=dict)
    task: str = field(init=False)

    def __post_init__(self) -> None:
        # The letter keeps a spreadsheet from reading the digest as a number.
        object.__setattr__(self, "task", "t" + digest(self.settings))

    @property
    def frames(self) -> int:
        return self.settings["frames"]

    @property
    def info_bits(self) -> int:
        return self.settings["code"]["info_bits"]

    @property
    def weighted(self) -> bool:
        return "importance_sampling" in self.settings["sweep"]


@dataclass(frozen=True)
class Tally:
    """Counts that add. Errors and runs are raw counts, and every other sum is weighted."""

    runs: int = 0
    failed_runs: int = 0
    bit_errors: int = 0
    frame_errors: int = 0
    bit_sum: float = 0.0
    bit_squares: float = 0.0
    frame_sum: float = 0.0
    frame_squares: float = 0.0
    plain_squares: float = 0.0  # What `bit_squares` would be without importance sampling.
    failed_weight: float = 0.0
    largest: float = 0.0  # The largest term of `bit_sum`.
    weight: float = 0.0
    # Shares of a run's relay symbols, summed over the runs.
    forwarded: float = 0.0
    wrong_forwarded: float = 0.0
    missed: float = 0.0
    false_alarms: float = 0.0

    @property
    def effective_failed_runs(self) -> float:
        return self.bit_sum**2 / self.bit_squares if self.bit_squares > 0 else 0.0

    @property
    def reliable(self) -> bool:
        """Whether the errors are spread over enough runs for the confidence interval to hold."""
        balanced = self.largest <= MAX_LARGEST_SHARE * self.bit_sum
        return self.effective_failed_runs >= MIN_EFFECTIVE_FAILURES and balanced

    def __add__(self, other: "Tally") -> "Tally":
        sums = {f.name: getattr(self, f.name) + getattr(other, f.name) for f in fields(self)}
        return replace(Tally(**sums), largest=max(self.largest, other.largest))


@dataclass(frozen=True, slots=True)
class Block:
    """One curve's result on the first `runs` runs of a block. Only failed runs are listed."""

    task: str
    seed: int
    snr_db: float
    index: int
    runs: int
    failed: np.ndarray  # [3, failed runs]: position in the block, bit errors, frame errors.
    weights: np.ndarray | None  # Of the failed runs. None if all are 1.
    shares: tuple[float, ...]  # The last five sums of a Tally.
    counts: dict[str, float] = field(default_factory=dict)  # Further weighted sums, by name.

    def contributions(self, runs: int, rate: str = "ber") -> np.ndarray:
        """Weighted bit errors, or for "fer" frame errors, of each of the first `runs` runs."""
        out, errors = np.zeros(self.runs), self.failed[1 if rate == "ber" else 2]
        out[self.failed[0]] = errors * (1 if self.weights is None else self.weights)
        return out[:runs]

    def tally(self) -> Tally:
        _, bits, frames = self.failed.astype(np.int64)
        weights = np.ones(len(bits)) if self.weights is None else self.weights
        x, y = weights * bits, weights * frames
        sums = (x.sum(), x @ x, y.sum(), y @ y, x @ bits, weights.sum(), x.max(initial=0))
        counts = (self.runs, len(bits), int(bits.sum()), int(frames.sum()))
        return Tally(*counts, *map(float, sums), *self.shares)
