"""A power amplifier that is modelled from captures of its input and its output."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from vfdtorch.channel.memory_polynomial import FIRST_DELAY, LAST_DELAY, Fit, fitted
from vfdtorch.core.arrays import read_array
from vfdtorch.core.checks import InputError, SettingError, number
from vfdtorch.core.identity import UNDESCRIBED, content_digest
from vfdtorch.core.part import Need, Trait, provides

_POOR_FIT_DB = -25.0
_WIDER_BAND = 1.5  # Warn if the link's bandwidth exceeds the capture's by this factor.


@dataclass(frozen=True)
class MeasuredAmplifier:
    """A generalised memory polynomial, fitted to a real amplifier's input and output.

    Build it with `from_files` or `from_samples`. In a link it needs OFDM, whose oversampled time
    samples take the place of the captured input. They drive the model at the capture's rms level
    less `backoff_db`, and are clipped at the capture's peak amplitude. The amplifier's linear
    frequency response counts as a part of the channel gain.

    Args:
        data: A hash of the captured samples, which identifies the amplifier in a task.
        fit: The fitted polynomial, with its delay and its modelling error.
        backoff_db: The input back-off from the level of the capture, in dB from -20 to 100.
        files: The names of the files that held the captures.

    Examples:
        The fit recovers the delay of a Rapp amplifier with a gain of 30, and its compression: an
        input at the saturation amplitude of 2 gives 60 / 2^(1/4) = 50.5.

        >>> from vfdtorch.channel import Rapp
        >>> x = torch.randn(4000, dtype=torch.cdouble, generator=torch.Generator().manual_seed(0))
        >>> y = 30 * Rapp(backoff_db=6.02)(x).roll(5)
        >>> amplifier = MeasuredAmplifier.from_samples(x, y)
        >>> amplifier.fit.delay, amplifier.error_db < -40
        (5, True)
        >>> print(f"{amplifier.predict(torch.full((100,), 2.0))[50].abs():.1f}")
        50.5
    """

    data: str
    fit: Fit = field(metadata=UNDESCRIBED, compare=False, repr=False)
    backoff_db: float = 0.0
    files: tuple[str, ...] = field(default=(), metadata=UNDESCRIBED, compare=False)

    needs = frozenset({Need.OFDM})

    def __post_init__(self) -> None:
        object.__setattr__(self, "backoff_db", number("backoff_db", self.backoff_db, -20, 100))

    @staticmethod
    def from_files(
        input: str | PathLike[str],
        output: str | PathLike[str],
        backoff_db: float = 0.0,
        input_variable: str | None = None,
        output_variable: str | None = None,
    ) -> "MeasuredAmplifier":
        """Fit the model to two files of complex samples, with any scale and any relative delay.

        The captures need the same sample rate, and must share at least 2000 samples.

        Args:
            input: The file with the amplifier's input, in any array format that the manual lists.
            output: The file with the amplifier's output. It may be the same file as `input`.
            backoff_db: The input back-off from the level of the capture, in dB from -20 to 100.
            input_variable: The name of the input's array, if its file holds several.
            output_variable: The name of the output's array, if its file holds several.
        """
        x, y = _read(input, "input", input_variable), _read(output, "output", output_variable)
        captures, names = _Captures(x, y), (Path(input).name, Path(output).name)
        try:
            fit = _fit_of(captures)
        except InputError as error:
            raise SettingError("output", str(output), f"with {names[0]}, {error}") from None
        return MeasuredAmplifier(captures.digest, fit, backoff_db, names)

    @staticmethod
    def from_samples(input: Any, output: Any, backoff_db: float = 0.0) -> "MeasuredAmplifier":
        """Fit the model to two arrays or tensors, with any scale and any relative delay.

        It warns if the modelling error is above -25 dB.

        Args:
            input: The complex samples at the amplifier's input, [samples].
            output: The complex samples at the amplifier's output, [samples].
            backoff_db: The input back-off from the level of the capture, in dB from -20 to 100.
        """
        captures = _Captures(_samples(input, "input"), _samples(output, "output"))
        fit = _fit_of(captures)
        if fit.error_db > _POOR_FIT_DB:
            warnings.warn(
                f"the fit to the amplifier's captures has an error of {fit.error_db:.1f} dB, "
                "which is poor. The output may be noisy, clipped or off in frequency, or the "
                "amplifier's memory may be longer than 24 samples.",
                stacklevel=1,
            )
        return MeasuredAmplifier(captures.digest, fit, backoff_db)

    @property
    def error_db(self) -> float:
        """The normalised mean square error (NMSE) in dB, on samples that were held out of a fit."""
        return self.fit.error_db

    @property
    def data_files(self) -> dict[str, str]:
        """The names of the capture files, keyed by the hash of their samples."""
        return {self.data: " and ".join(dict.fromkeys(self.files))} if self.files else {}

    @property
    def examples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some held-out input samples, their measured output and the model's output, for a plot.

        Each has the shape [samples], and is relative to the rms of its capture.
        """
        x, y = self.fit.examples
        model, inner = self.fit(torch.from_numpy(x)).numpy(), slice(LAST_DELAY, FIRST_DELAY)
        return x[inner], y[inner], model[inner]

    def predict(self, x: Any) -> Tensor:
        """Predict the output for an input `x`, [..., n], with the captures' scale and delay."""
        x, fit = torch.as_tensor(x), self.fit
        x = x.to(torch.promote_types(x.dtype, torch.complex64))
        late = pad(fit(x / fit.input_rms), (max(0, fit.delay), max(0, -fit.delay)))
        return fit.output_rms * late[..., max(0, -fit.delay) :][..., : x.shape[-1]]

    def __call__(self, x: Tensor) -> Tensor:
        """Amplify samples of unit mean power, [..., n], after the back-off and the clipping."""
        driven = x * 10 ** (-self.backoff_db / 20)
        return self.fit(driven * (self.fit.peak / driven.abs().clamp(min=self.fit.peak)))

    def cautions(self, link: Any) -> Iterator[str]:
        ofdm = provides(link.waveform, Trait.OFDM)
        if ofdm and link.waveform.oversampling * self.fit.band * _WIDER_BAND < 1:
            yield (
                f"the amplifier's input capture fills {self.fit.band:.0%} of its sample rate, but "
                f"the link's signal fills {1 / link.waveform.oversampling:.0%}. The fitted model "
                "is not valid outside the capture's band. Set "
                f"waveform.oversampling={round(1 / self.fit.band)}."
            )


class _Captures:
    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        self.both, self.digest = (x, y), content_digest(x, y)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Captures) and other.digest == self.digest


@lru_cache(maxsize=4)
def _fit_of(captures: _Captures) -> Fit:
    """The fit is cached, because every curve of a command builds its amplifier anew."""
    if np.array_equal(*captures.both):
        raise InputError("the input and the output are the same samples")
    return fitted(*captures.both)


def _read(path: Any, key: str, variable: str | None) -> np.ndarray:
    given = read_array(path, key, variable)
    try:
        return _samples(given, key)
    except InputError as error:
        raise SettingError(key, str(path), str(error)) from None


def _samples(given: Any, name: str) -> np.ndarray:
    x = np.asarray(given.numpy(force=True) if isinstance(given, Tensor) else given).squeeze()
    if x.ndim != 1 or x.dtype.kind != "c":
        kind = "complex" if x.dtype.kind == "c" else "real"
        raise InputError(
            f"the {name} capture must be one row or column of complex samples, or columns I and "
            f"Q. It is a {kind} array of shape {list(x.shape)}."
        )
    if not (finite := np.isfinite(x)).all():
        raise InputError(f"the {name} capture is NaN or infinite at sample {finite.argmin()}")
    return x.astype(np.complex128)
