"""What training and validation simulate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from vfdtorch._released.gains import as_released
from vfdtorch.channel import Channel, ChannelState
from vfdtorch.channel.links import DIRECT, TO_RELAY
from vfdtorch.channel.streams import Streams
from vfdtorch.core.checks import SettingError, choice, integer, number
from vfdtorch.core.trees import map_tensors
from vfdtorch.montecarlo.importance_draws import link_obstacle, obstacle
from vfdtorch.montecarlo.sweep import MAX_SNR_DB, MIN_SNR_DB, Sweep
from vfdtorch.network import Link
from vfdtorch.network.draws import Draws
from vfdtorch.network.parts import TRAINABLE


@dataclass(frozen=True)
class Training:
    """Each run of a batch gets an SNR drawn uniformly from the range `snr_db`.

    Args:
        objective: For a selector, "classification" or "end_to_end".
        loss: For classification, the "cross_entropy" or the expected cost of the smooth "gate".
        wrong_weight: The cost of forwarding a wrong symbol over that of dropping a right one.
        measured_weight: Adds the real BER to a selector's loss.
        snr_db: Low and high.
        faded_snr_db: Caps the mean SNR of every direct link and of a tenth of the links to the
            relays. It stands for the rare fades that cause the errors at high SNR.
        batch_runs: On each rank.
        steps_per_epoch: Each on fresh draws.
        learning_rate: Of the default optimiser.
        decay_per_epoch: Of the default scheduler.
        learning_rates: Those of single parts, by name, in place of `learning_rate`.

    Examples:
        >>> Training(snr_db=(5, 15), batch_runs=8).steps_per_epoch
        60
    """

    objective: str = "classification"
    loss: str = "cross_entropy"
    wrong_weight: float = 4.0
    measured_weight: float = 0.0
    snr_db: Sequence[float] = (3.0, 21.0)
    faded_snr_db: float | None = None
    batch_runs: int = 32
    steps_per_epoch: int = 60
    learning_rate: float = 0.01
    decay_per_epoch: float = 0.65
    learning_rates: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        choice("objective", self.objective, ("classification", "end_to_end"))
        choice("loss", self.loss, ("cross_entropy", "gate"))
        number("wrong_weight", self.wrong_weight, 0, 1e6, above=True)
        number("measured_weight", self.measured_weight, 0, 1e6)
        if self.faded_snr_db is not None:
            number("faded_snr_db", self.faded_snr_db, MIN_SNR_DB, MAX_SNR_DB)
        ends = [number("snr_db", x, MIN_SNR_DB, MAX_SNR_DB) for x in self.snr_db]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise SettingError("snr_db", self.snr_db, "must be a range [low,high].")
        integer("batch_runs", self.batch_runs, 1, 4096)
        integer("steps_per_epoch", self.steps_per_epoch, 1, 10**7)
        number("learning_rate", self.learning_rate, 0, 10, above=True)
        number("decay_per_epoch", self.decay_per_epoch, 0, 1, above=True)
        for part, rate in (self.learning_rates or {}).items():
            number(f"learning_rates.{choice('learning_rates', part, TRAINABLE)}", rate, 0, 10, True)

    def draw(self, link: Link, channels: Sequence[Channel], streams: Streams) -> Draws:
        random, runs = streams.generator("conditions"), self.batch_runs
        snrs, picks = random.uniform(*self.snr_db, runs), random.integers(len(channels), size=runs)  # type: ignore[call-overload]
        links = [link if x is link.channel else link.with_parts(channel=x) for x in channels]
        means = [links[i].mean_snr(snr) for i, snr in zip(picks, snrs, strict=True)]
        mean_snr = np.concatenate(means, 1)
        if self.faded_snr_db is not None:
            faded = np.zeros(mean_snr.shape, dtype=bool)
            faded[DIRECT], faded[TO_RELAY] = True, random.random(faded.shape[1:]) < 0.1
            mean_snr[faded] = np.minimum(mean_snr[faded], 10 ** (self.faded_snr_db / 10))
        # Each kind of channel makes gains for the whole batch, and a run keeps those of its own.
        kinds = [replace(x, inter_relay=0) for x in channels]
        gains = links[0].draw_gains(streams, runs, snrs, mean_snr).by_name()
        for i, kind in enumerate(kinds):
            if kind != kinds[0]:
                own = links[i].draw_gains(streams, runs, snrs, mean_snr).by_name()
                gains = _merged(gains, own, torch.from_numpy(picks == i))
        return links[0].draw_around(streams, as_released(gains))


def _merged(gains: ChannelState, other: ChannelState, from_other: Tensor) -> ChannelState:
    def merge(a: Tensor, b: Tensor) -> Tensor:
        return torch.where(from_other.view(-1, *[1] * (a.ndim - 1)), b, a)

    return map_tensors(merge, gains, other)


@dataclass(frozen=True)
class Validation:
    """The same draws after every epoch: `runs` for each SNR and each inter-relay variance.

    Args:
        snr_db: The points.
        runs: At each of them.
        importance_sampling: As for `Sweep`. None uses it on the channels that allow it.

    Examples:
        >>> Validation(snr_db=[6, 12], runs=64).sweep().max_runs
        64
    """

    snr_db: Sequence[float] = (6.0, 12.0)
    runs: int = 256
    importance_sampling: bool | None = False

    def __post_init__(self) -> None:
        integer("runs", self.runs, 1, 10**7)
        self.sweep()

    def on(self, channels: Sequence[Channel], link: Link | None = None) -> "Validation":
        """With the sampling settled for these channels."""
        causes = [*map(obstacle, channels), "" if link is None else link_obstacle(link)]
        cause = next(filter(None, causes), "")
        if self.importance_sampling and cause:
            raise SettingError("validation.importance_sampling", True, cause)
        if self.importance_sampling is None:
            return replace(self, importance_sampling=not cause)
        return self

    def sweep(self) -> Sweep:
        weighted = False if self.importance_sampling is None else self.importance_sampling
        return Sweep(self.snr_db, self.runs, None, weighted)
