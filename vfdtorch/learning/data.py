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
    """The settings of a training: the loss, the simulated batches and the learning rate.

    Every step simulates a new batch, in which each run has its own SNR.

    Args:
        objective: With "classification" each part has its own loss, and a selector learns which
            symbols are correct. With "end_to_end" the parts minimize `SoftErrors`.
        loss: A selector's classification loss: the "cross_entropy", or the expected cost of the
            smooth "gate", which forwards with the probability sigmoid(score).
        wrong_weight: The cost of forwarding a wrong symbol over that of dropping a correct one,
            above 0.
        measured_weight: The weight, at least 0, with which the measured BER is added to a
            selector's loss.
        snr_db: The lowest and the highest SNR in dB, from -50 to 80. Each run's SNR is uniform
            between them.
        faded_snr_db: A cap in dB on the mean SNR of every direct hop and of a tenth of the hops
            from the source to a relay. It imitates the rare fades that cause the errors at high
            SNR. None sets no cap.
        batch_runs: The number of runs in a step on each rank, from 1 to 4096.
        steps_per_epoch: The number of optimiser steps in an epoch, at least 1.
        learning_rate: The learning rate of the default optimiser, above 0 and at most 10.
        decay_per_epoch: The factor by which the default scheduler multiplies the learning rate in
            each epoch, above 0 and at most 1.
        learning_rates: The learning rates of single parts by name, in place of `learning_rate`.

    Examples:
        The direct hop's mean power gain in a batch lies in the range of SNRs.

        >>> from vfdtorch import Link
        >>> from vfdtorch.destination import LearnedMap
        >>> from vfdtorch.learning import LinkTrainer
        >>> training = Training(snr_db=(10, 14), batch_runs=32)
        >>> module = LinkTrainer(Link(destination=LearnedMap(), frames=8), "destination", training)
        >>> gains = module.draw(block=0).gains.by_name().direct.true
        >>> 10 < 10 * float(gains.abs().square().mean().log10()) < 14
        True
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
        """Draw one batch for `link`. Each run gets a random SNR and one of `channels` at random."""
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
    """The settings of the validation, which measures the BER on the same draws after each epoch.

    Args:
        snr_db: The SNRs in dB, from -50 to 80.
        runs: The number of runs at each SNR on each of the training's channels, at least 1.
        importance_sampling: Whether to use importance sampling, as in `Sweep`. None uses it if the
            link and all its channels allow it.

    Examples:
        A validation never stops early, and a mobile channel rules out importance sampling.

        >>> from vfdtorch.channel import Channel, MobileChannel
        >>> validation = Validation(snr_db=[6, 12], runs=64, importance_sampling=None)
        >>> validation.sweep().min_failed_runs is None
        True
        >>> [validation.on([x]).importance_sampling for x in (Channel(), MobileChannel())]
        [True, False]
    """

    snr_db: Sequence[float] = (6.0, 12.0)
    runs: int = 256
    importance_sampling: bool | None = False

    def __post_init__(self) -> None:
        integer("runs", self.runs, 1, 10**7)
        self.sweep()

    def on(self, channels: Sequence[Channel], link: Link | None = None) -> "Validation":
        """Return these settings with `importance_sampling` decided for `channels` and `link`."""
        causes = [*map(obstacle, channels), "" if link is None else link_obstacle(link)]
        cause = next(filter(None, causes), "")
        if self.importance_sampling and cause:
            raise SettingError("validation.importance_sampling", True, cause)
        if self.importance_sampling is None:
            return replace(self, importance_sampling=not cause)
        return self

    def sweep(self) -> Sweep:
        """Return the `Sweep` that simulates exactly `runs` runs at each SNR."""
        weighted = False if self.importance_sampling is None else self.importance_sampling
        return Sweep(self.snr_db, self.runs, None, weighted)
