"""What an amplifier was measured to do, beside what its model does."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vfdtorch.core.checks import InputError
from vfdtorch.report.figure_settings import FigureSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_AMPLITUDE = 0.3  # Over the rms. Memory and noise scatter the phase of smaller samples.


def has_captures(amplifier: Any) -> bool:
    return hasattr(amplifier, "examples") and hasattr(amplifier, "error_db")


def plot_amplifier(amplifier: Any, path: str | PathLike[str] | None = None) -> "Figure":
    """The measured and the fitted AM/AM and AM/PM. Memory makes clouds of both.

    Args:
        amplifier: Anything with `error_db`, and with `examples`: an input, the measured output
            and the fitted one, each over its rms.
        path: Where to save it. Without an image's suffix it is saved as both PNG and PDF.

    Examples:
        >>> import torch
        >>> from vfdtorch.channel import MeasuredAmplifier, Rapp
        >>> x = torch.randn(4000, dtype=torch.complex128)
        >>> figure = plot_amplifier(MeasuredAmplifier.from_samples(x, Rapp()(x)))
        >>> [panel.get_title() for panel in figure.axes]
        ['AM/AM', 'AM/PM']
    """
    from vfdtorch.report.canvas import new_figure, save_figure
    from vfdtorch.report.styles import style

    if not has_captures(amplifier):
        raise InputError(f"a {type(amplifier).__name__} has no captures to draw")
    x, measured, model = amplifier.examples
    clear, turn = abs(x) > _LEAST_AMPLITUDE, np.vdot(measured, x)
    outputs = {"measured": measured, f"fitted, error {amplifier.error_db:.1f} dB": model}
    with FigureSettings().applied():
        figure, (whole,) = new_figure(height=3.6, width=8.0)
        whole.remove()  # The two panels do not share an axis.
        sizes, phases = figure.subplots(1, 2)
        for i, (label, y) in enumerate(outputs.items()):
            look = {"color": style(i)["color"], "s": 9 if i == 0 else 1.5, "linewidths": 0}
            sizes.scatter(abs(x), abs(y), label=label, rasterized=True, **look)
            degrees = np.angle(y * x.conj() * turn, deg=True)[clear]
            phases.scatter(abs(x)[clear], degrees, rasterized=True, **look)
        across = "input amplitude over its rms"
        sizes.set(title="AM/AM", xlabel=across, ylabel="output amplitude over its rms")
        phases.set(title="AM/PM", xlabel=across, ylabel="phase from the mean, degrees")
        for handle in sizes.legend(loc="upper left").legend_handles:
            handle.set_sizes([20])
    if path is not None:
        save_figure(figure, Path(path))
    return figure


def write_amplifiers(amplifiers: Iterable[Any], folder: Path, figures: bool = True) -> list[str]:
    """Returns a line on each set of captures, and with `figures` draws each once."""
    distinct: dict[Any, Any] = {}
    for amplifier in filter(has_captures, amplifiers):
        distinct.setdefault(getattr(amplifier, "data", id(amplifier)), amplifier)
    lines = []
    for number, amplifier in enumerate(distinct.values(), 1):
        name = "amplifier" if len(distinct) == 1 else f"amplifier-{number}"
        if figures:
            plot_amplifier(amplifier, folder / name)
        files = ", ".join(getattr(amplifier, "data_files", {}).values()) or "the captures"
        lines.append(
            f"The fit to {files} has an error of {amplifier.error_db:.1f} dB on samples that it "
            f"did not see{f': {folder / name}.png' if figures else '.'}"
        )
    return lines
