"""A curve from outside, and the settings that say how to read its file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from vfdtorch.core.checks import choice

Point = tuple[float, float]
Overlays = Mapping[str, Sequence[Point]]
RATES = ("ber", "fer")
AXES = ("snr", "ebn0")


class Overlay(list[Point]):
    """Points (dB, rate). `axis` says whether the dB are Es/N0, "snr", or Eb/N0, "ebn0".

    `ebn0_db` holds each point's Eb/N0, or None where that is not known.
    """

    def __init__(
        self,
        points: Iterable[Point],
        label: str,
        rate: str = "ber",
        axis: str = "snr",
        ebn0_db: Sequence[float | None] | None = None,
    ) -> None:
        super().__init__(points)
        self.label, self.rate, self.axis = label, rate, axis
        if ebn0_db is None:
            ebn0_db = [x if axis == "ebn0" else None for x, _ in self]
        self.ebn0_db = list(ebn0_db)

    @property
    def key(self) -> str:
        """Tells the BER and the FER of one label apart."""
        return self.label if self.rate == "ber" else f"{self.label} (FER)"


def curves_in(overlays: Overlays | None, rate: str | None = None) -> list[Overlay]:
    """Those of one rate, or all. Plain points have no rate of their own, and fit any."""
    curves = [
        points if isinstance(points, Overlay) else Overlay(points, label, rate or "ber")
        for label, points in (overlays or {}).items()
    ]
    return [curve for curve in curves if rate in (None, curve.rate)]


@dataclass
class OverlaySettings:
    """`columns` replaces a file's header. `rate` and `axis` serve where a header is silent."""

    columns: list[str] | None = None
    rate: str | None = None
    axis: str | None = None

    def __post_init__(self) -> None:
        for role in self.columns or ():
            choice("columns", role, (*AXES, *RATES, "label", "skip"))
        if self.rate is not None:
            choice("rate", self.rate, RATES)
        if self.axis is not None:
            choice("axis", self.axis, AXES)
