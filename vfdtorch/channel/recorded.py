"""Gains that were measured or ray-traced."""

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
_DEAD_DB, _STRONG_DB = 18, 12  # Of a column's mean power, from that of a typical live one.
_TYPICAL = 0.8  # Its quantile. Most columns may be dead, and only a few are junk.
_MOST_RUNS = 12


@dataclass(frozen=True)
class RecordedChannel(Channel):
    """Each hop, antenna and slot draws one snapshot from a set of complex gains.

    The set is scaled to unit mean power. Its last `training_share` serves training and validation,
    and evaluation never meets it. Intervals hold for the set alone. Snapshots over subcarriers
    bring OFDM with that many, and the pilots' estimator takes its correlation from the set.

    The other arguments are those of `Channel`. `from_file` reads the set from a file.

    Args:
        snapshots: [snapshots], or [snapshots, subcarriers].
        training_share: 0 to 0.9.
        data: A digest of the snapshots, which identifies them. It is filled in.
        files: The name of their file.
        first_column: The number of their first column in that file.

    Examples:
        >>> from vfdtorch import Link
        >>> channel = RecordedChannel(snapshots=np.array([3, 3j, -3, 99]))
        >>> Link(channel=channel).draw(0.0, runs=8).gains.true[0].abs().unique()
        tensor([1.])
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
        """The other keywords are the arguments of the class.

        Args:
            file: Complex gains, in any format that the manual lists.
            columns: The first and the last subcarrier to take, counted from 0 and both included.
            variable: The array's name, where the file holds several.
            snapshots_in: "rows" or "columns". None takes rows, if there are more of them.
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
        """The name of its file, by the digest of the snapshots."""
        return {self.data: self.files[0]} if self.files else {}

    @property
    def needs(self) -> frozenset[Need]:
        return frozenset({Need.OFDM} if self.snapshots.ndim == 2 else ())

    @property
    def subcarriers(self) -> int:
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
        """[4 hops, runs, frames, subcarriers or 1]."""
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
    """As in "0 to 5, 9"."""
    runs = [f"{x[0]} to {x[-1]}" if len(x) > 1 else str(x[0]) for x in _grouped(numbers)]
    return ", ".join(runs[:_MOST_RUNS]) + " and more" * (len(runs) > _MOST_RUNS)
