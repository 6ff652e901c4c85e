"""What a user may choose of a figure. Matplotlib is loaded only when it is consulted."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vfdtorch.core.checks import SettingError, choice, flag, nearest, number
from vfdtorch.report.tex import for_usetex

WIDTHS = {"column": 3.5, "page": 7.16}  # In inches, of an IEEE paper with two columns.
CARD_INCHES = 3.2  # TensorBoard shows an image about this small.
_SCREEN: dict[str, Any] = {
    "figure.figsize": [5.6, 4.2],
    "savefig.dpi": 170,
    "axes.titlesize": "medium",
    "axes.grid": True,
    "grid.linewidth": 0.5,
    "grid.alpha": 0.5,
    "legend.fontsize": "small",
    "legend.title_fontsize": "small",
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
}
_PRINT = _SCREEN | {
    "savefig.dpi": 600,
    "font.family": ["STIXGeneral", "DejaVu Serif"],  # Like Times, and part of matplotlib.
    "mathtext.fontset": "stix",
    "font.size": 8,
    "legend.fontsize": "medium",
    "legend.title_fontsize": "medium",
    "legend.labelspacing": 0.3,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
}


@dataclass
class FigureSettings:
    """The keys below `figure`. `vfdtorch.plot` explains them."""

    x: str = "auto"
    pick: list[str] = field(default_factory=list)
    labels: list[str] | dict[str, str] | None = None
    xlabel: str | None = None
    xlim: list[float] | None = None
    ylim: list[float] | None = None
    width: float | str | None = None
    height: float | None = None
    math: bool = False
    style: str | None = None

    def __post_init__(self) -> None:
        self.pick = [self.pick] if isinstance(self.pick, str) else list(self.pick)
        if isinstance(self.labels, str | Mapping):
            self.labels = [self.labels] if isinstance(self.labels, str) else dict(self.labels)
        self.xlim, self.ylim = _limits("xlim", self.xlim), _limits("ylim", self.ylim)
        if self.ylim and self.ylim[0] <= 0:
            raise SettingError("ylim", self.ylim, "must be above 0, since the axis is logarithmic.")
        if isinstance(self.width, str):
            self.width = WIDTHS[choice("width", self.width, WIDTHS)]
        for key in ("width", "height"):
            if getattr(self, key) is not None:
                setattr(self, key, number(key, getattr(self, key), 1.5, 20))
        self.math = flag("math", self.math)
        if self.style is not None:
            self._check_style(self.style)

    def _check_style(self, style: str) -> None:
        import matplotlib.style

        known = ["default", *matplotlib.style.available]
        if style not in known:
            if not (path := Path(style).expanduser()).is_file():
                problem = "must be a style sheet's file, or the name of a matplotlib style."
                raise SettingError("style", style, problem + nearest(style, known))
            self.style = str(path.resolve())
            try:
                matplotlib.rc_params_from_file(self.style, use_default_template=False)
            except (OSError, ValueError) as error:
                problem = f"cannot be read as a style sheet in UTF-8: {error}"
                raise SettingError("style", self.style, problem) from None

    def follow(self, renamed: Mapping[str, str]) -> None:
        """Updates the labels in `pick` and `labels` that are keys of `renamed`."""
        self.pick = [renamed.get(name, name) for name in self.pick]
        if isinstance(self.labels, dict):
            self.labels = {renamed.get(old, old): new for old, new in self.labels.items()}

    def warn_of_no_effect(self) -> None:
        """Names the keys that are set, for a command that draws nothing."""
        default = vars(FigureSettings())
        if keys := [f"figure.{key}" for key, x in vars(self).items() if x != default[key]]:
            warnings.warn(f"{', '.join(keys)}: no effect, since figures=false", stacklevel=1)

    def check_text(self, text: str) -> None:
        """Refuses maths that matplotlib would fail on only while it draws."""
        if not self.math or text.count("$") < 2:
            return
        import matplotlib.mathtext

        with self.applied():
            try:
                if not matplotlib.rcParams["text.usetex"]:
                    matplotlib.mathtext.MathTextParser("path").parse(text)
            except ValueError as error:
                cause = str(error).strip().splitlines()[-1]
                raise SettingError("figure.math", True, f"cannot set {text!r}: {cause}") from None

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Our own look, but only where the user has left matplotlib's defaults alone."""
        import matplotlib.style

        now, default = matplotlib.rcParams, matplotlib.rcParamsDefault
        ours = _SCREEN if self.width is None else _PRINT
        unset = {key: x for key, x in ours.items() if now[key] == default[key]}  # type: ignore[index]
        with matplotlib.style.context([unset, self.style or {}]):
            yield


def typeset(text: str) -> str:
    """The text as matplotlib must get it under the present style."""
    import matplotlib

    return for_usetex(text) if matplotlib.rcParams["text.usetex"] else text


def _limits(key: str, given: Any) -> list[float] | None:
    if given is None:
        return None
    limits = [number(key, x, -1e300) for x in given] if hasattr(given, "__len__") else []
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise SettingError(key, given, "must be [low,high].")
    return limits
