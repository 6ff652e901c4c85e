"""Channel gains that were measured or ray-traced."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel.fading import Rayleigh
from vfdtorch.channel.impairments import ReceiverNoise
from vfdtorch.channel.links import Channel, Gains
from vfdtorch.channel.state import ChannelState
from vfdtorch.channel.streams import EVALUATION, Streams, of_antenna
from vfdtorch.core.arrays import read_array
from vfdtorch.core.checks import InputError, SettingError, choice, integer, number
from vfdtorch.core.identity import UNDESCRIBED, content_digest
from vfdtorch.core.part import Need, Trait, provides

_FEW_SNAPSHOTS = 1000
_DEAD_DB, _STRONG_DB = 18, 12  # A column this far below or above a typical one gets a warning.
_TYPICAL = 0.8  # The typical column's quantile in power. Many may be empty, but few too strong.
_MOST_RUNS = 12


@dataclass(frozen=True)
class RecordedChannel(Channel):
    """Fading that is resampled from measured or ray-traced channel gains.

    Each hop, antenna and slot draws one snapshot at random. The last `training_share` of the
    snapshots is reserved for training and validation, and evaluation uses only the rest. Each of
    the two sets is scaled to unit mean power. Confidence intervals hold for the recorded set, and
    not for the environment in which it was recorded.

    Snapshots with several subcarriers make the link use OFDM with that many subcarriers. The
    channel estimator then takes the correlation over frequency from the evaluation set.

    `from_file` reads the snapshots from a file. The other arguments are those of `Channel`, except
    that `fading` cannot be changed.

    Args:
        snapshots: The complex channel gains in any scale, [snapshots] or [snapshots, subcarriers].
        training_share: The share of the snapshots that is reserved for training, from 0 to 0.9.
        data: A hash of the snapshots, which identifies them in a task. The constructor computes it.
        files: The name of the file that held the snapshots, as a tuple.
        first_column: The index of the first subcarrier's column in that file, for messages.

    Examples:
        The last snapshot is reserved for training. The powers 1 and 9 of the others are divided by
        their mean of 5.

        >>> from vfdtorch import Link
        >>> channel = RecordedChannel(snapshots=np.array([1, 3j, 99]), training_share=1 / 3)
        >>> h = Link(channel=channel).draw(0.0, runs=2).gains.by_name().direct.true
        >>> h.abs().square().unique()
        tensor([0.2000, 1.8000])
    """

    snapshots: Any = field(
        default=None, metadata=UNDESCRIBED, compare=False, repr=False, kw_only=True
    )
    training_share: float = field(default=0.25, kw_only=True)
    data: str = field(default="", kw_only=True)
    files: tuple[str, ...] = field(default=(), metadata=UNDESCRIBED, compare=False, kw_only=True)
    first_column: int = field(default=0, metadata=UNDESCRIBED, compare=False, kw_only=True)

    is_block_fading = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.fading) is not Rayleigh:
            raise SettingError("fading", self.fading, "the snapshots are the fades.")
        given = self.snapshots
        gains = np.asarray(
            given.numpy(force=True) if isinstance(given, Tensor) else given
        ).squeeze()
        if gains.ndim not in (1, 2) or gains.dtype.kind not in "iufc" or not gains.size:
            raise InputError(
                "recorded gains must be numbers, [snapshots] or [snapshots, subcarriers]. These "
                f"have the shape {list(gains.shape)}."
            )
        if not (finite := np.isfinite(gains)).all():
            raise InputError(
                f"a recorded gain is NaN or infinite at {np.argwhere(~finite)[0].tolist()}"
            )
        share = number("training_share", self.training_share, 0, 0.9)
        checked = {
            "snapshots": gains.astype(complex),
            "data": content_digest(gains),
            "training_share": share,
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        self._set(EVALUATION)

    @staticmethod
    def from_file(
        file: str | PathLike[str],
        columns: Sequence[int] | None = None,
        variable: str | None = None,
        snapshots_in: str | None = None,
        **settings: Any,
    ) -> "RecordedChannel":
        """Read the snapshots from a file. Further keywords go to the constructor.

        Args:
            file: The file of complex channel gains, in any array format that the manual lists.
            columns: The first and the last subcarrier to use, counted from 0 and both included.
                None uses all of them.
            variable: The name of the array, if the file holds several.
            snapshots_in: Whether the snapshots are the array's "rows" or its "columns". None means
                rows, and is refused if the array has fewer rows than columns.
        """
        gains = read_array(file, "file", variable).squeeze()
        if snapshots_in is not None:
            gains = (
                gains.T
                if choice("snapshots_in", snapshots_in, ("rows", "columns")) == "columns"
                else gains
            )
        elif gains.ndim == 2 and len(gains) < gains.shape[1]:
            problem = f"must be rows or columns, since the array has the shape {list(gains.shape)}."
            raise SettingError("snapshots_in", None, problem)
        if columns is not None:
            if gains.ndim != 2:
                raise SettingError("columns", columns, "needs a file with several columns.")
            count = gains.shape[1]
            ends = [integer("columns", x, 0, count - 1) for x in columns]
            if len(ends) != 2 or ends[0] > ends[1]:
                raise SettingError("columns", columns, "must be [first,last], in that order.")
            gains = gains[:, ends[0] : ends[1] + 1]
        named: dict[str, Any] = {
            "files": (Path(file).name,),
            "first_column": int(columns[0]) if columns else 0,
        }
        try:
            return RecordedChannel(snapshots=gains, **named | settings)
        except SettingError:
            raise
        except InputError as error:
            raise SettingError("file", str(file), str(error)) from None

    @property
    def data_files(self) -> dict[str, str]:
        """The name of the snapshots' file, keyed by their hash."""
        return {self.data: self.files[0]} if self.files else {}

    @property
    def needs(self) -> frozenset[Need]:
        return frozenset({Need.OFDM} if self.snapshots.ndim == 2 else ())

    @property
    def subcarriers(self) -> int:
        """The number of subcarriers in a snapshot, which is 1 for flat fading."""
        return self.snapshots.shape[1] if self.snapshots.ndim == 2 else 1

    def _set(self, purpose: int) -> np.ndarray:
        """The snapshots of evaluation or of training, [snapshots, subcarriers or 1]."""
        split = len(self.snapshots) - round(self.training_share * len(self.snapshots))
        own = self.snapshots[:split] if purpose == EVALUATION else self.snapshots[split:]
        if not own.any():
            use = "evaluation" if purpose == EVALUATION else "training"
            problem = f"leaves {use} no snapshot with any power."
            raise SettingError("training_share", self.training_share, problem)
        own = own.reshape(len(own), -1) / abs(own).max()
        return own / np.sqrt(np.mean(abs(own) ** 2))

    def _drawn(
        self, streams: Streams, antenna: int, mean_snr: np.ndarray, first: Gains
    ) -> np.ndarray:
        """Draw one antenna's channel gains, [4 hops, runs, frames, subcarriers or 1]."""
        own, random = (
            self._set(streams.purpose),
            streams.generator(of_antenna("snapshots", antenna)),
        )
        return own[random.integers(len(own), size=first.true.shape)] * np.sqrt(mean_snr)[..., None]

    def state(
        self,
        first: Gains,
        streams: Streams,
        mean_snr: np.ndarray,
        symbols: int,
        noise: ReceiverNoise,
    ) -> ChannelState:
        drawn = (
            self._drawn(streams, i, mean_snr, first)[..., 0] for i in range(max(self.antennas))
        )
        return self.of_antennas(
            [self.estimated(x, mean_snr, noise, i) for i, x in enumerate(drawn)]
        )

    def on_grid(
        self, ofdm: Any, symbols: int, first: Gains, mean_snr: np.ndarray, noise: ReceiverNoise
    ) -> list[Tensor]:
        drawn = [self._drawn(noise.streams, i, mean_snr, first) for i in range(max(self.antennas))]
        hops = torch.from_numpy(np.stack(drawn, 3)).to(torch.complex64).unsqueeze(-2)
        return [hop[:, :, :count] for hop, count in zip(hops, self.antennas, strict=True)]

    def shapes(self, ofdm: Any, symbols: int) -> tuple[np.ndarray, np.ndarray]:
        if self.subcarriers == 1:
            return super().shapes(ofdm, symbols)
        return np.ones((1, symbols)), self._correlation_shapes

    @cached_property
    def _correlation_shapes(self) -> np.ndarray:
        gains = self._set(EVALUATION)
        powers, shapes = np.linalg.eigh(gains.T @ gains.conj() / len(gains))
        return np.sqrt(powers.clip(min=0))[:, None] * shapes.T

    def refusal(self, link: Any) -> str:
        wide = self.subcarriers > 1 and provides(link.waveform, Trait.OFDM)
        if wide and link.waveform.subcarriers != self.subcarriers:
            return (
                f"the recorded gains have {self.subcarriers} subcarriers, and waveform.subcarriers "
                f"is {link.waveform.subcarriers}. Change it, or channel.columns."
            )
        return ""

    def unread_keys(self, link: Any) -> dict[str, str]:
        return super().unread_keys(link) | {"waveform.spacing": "the gains are recorded"}

    def cautions(self, link: Any) -> Iterator[str]:
        gains = self._set(EVALUATION)
        if len(gains) < _FEW_SNAPSHOTS:
            yield (
                f"evaluation has {len(gains)} recorded snapshots. Its intervals hold for these "
                "alone, and fades that are rarer than they show are missing."
            )
        yield from _of_columns(np.mean(abs(gains) ** 2, 0), self.first_column)
        every = self.snapshots.reshape(len(self.snapshots), -1)
        if len(empty := np.flatnonzero(~every.any(1))):
            yield (
                f"the recorded snapshots {_runs(empty)} hold only zeros. They count as deep "
                "fades, so remove them if they are gaps in the recording."
            )
        if np.mean(abs(gains.mean(0)) ** 2) > 0.5 or not gains.imag.any():
            yield (
                "the recorded gains have nearly the same phase in every snapshot, so overlapping "
                "signals always meet at that phase. Give each snapshot a random one."
            )


def _of_columns(levels: np.ndarray, first: int) -> Iterator[str]:
    typical = np.quantile(levels[levels > 0], _TYPICAL, method="lower")
    dead, strong = (
        levels < typical / 10 ** (_DEAD_DB / 10),
        levels > typical * 10 ** (_STRONG_DB / 10),
    )
    columns = first + np.arange(len(levels))
    if dead.any():
        longest = max(_grouped(columns[~dead & ~strong]), key=len)
        yield (
            f"the recorded columns {_runs(columns[dead])} lie over {_DEAD_DB} dB below the live "
            "ones. If they are dead, pick a stretch without them. The longest is "
            f"channel.columns=[{longest[0]},{longest[-1]}]."
        )
    if strong.any():
        yield (
            f"the recorded columns {_runs(columns[strong])} lie over {_STRONG_DB} dB above the "
            f"rest, and take {levels[strong].sum() / levels.sum():.0%} of the power. If they are "
            "junk, leave them out with channel.columns."
        )


def _grouped(numbers: np.ndarray) -> list[np.ndarray]:
    return np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)


def _runs(numbers: np.ndarray) -> str:
    """Write rising integers as ranges, such as "0 to 5, 9"."""
    runs = [f"{x[0]} to {x[-1]}" if len(x) > 1 else str(x[0]) for x in _grouped(numbers)]
    return ", ".join(runs[:_MOST_RUNS]) + " and more" * (len(runs) > _MOST_RUNS)
