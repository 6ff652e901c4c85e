"""Empty figures, and figures as files. No pyplot state is used, so no backend is touched."""

import io
import re
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from vfdtorch.core.checks import InputError, SettingError
from vfdtorch.core.files import write_whole, writing
from vfdtorch.report.figure_settings import FigureSettings, typeset
from vfdtorch.report.styles import style

_LEAST_PANEL_INCHES = 1.7
_MOST_COLUMNS = 4


class _Figure(Figure):
    def get_tightbbox(self, renderer: Any = None, **options: Any) -> Bbox:
        """A tight box holds the legends too, which the layout leaves out."""
        legends = [x for ax in self.axes if (x := ax.get_legend()) and x.get_visible()]
        inches = self.dpi_scale_trans.inverted()
        boxes = [x.get_window_extent(renderer).transformed(inches) for x in legends]
        return Bbox.union([super().get_tightbbox(renderer, **options), *boxes])

    def _repr_png_(self) -> bytes:
        """Jupyter then shows it without pyplot."""
        data = io.BytesIO()
        self.savefig(data, format="png", dpi=110)
        return data.getvalue()


def new_figure(
    panels: int = 1, height: float | None = None, width: float | None = None
) -> tuple[Figure, list[Axes]]:
    """Panels side by side, in several rows if they would be too many or too narrow."""
    most = _MOST_COLUMNS if width is None else max(int(width / _LEAST_PANEL_INCHES - 0.1), 1)
    rows = -(-panels // min(most, _MOST_COLUMNS))
    columns = -(-panels // rows)
    with FigureSettings(width=width).applied():
        wide, high = matplotlib.rcParams["figure.figsize"]
        if width is None:
            wide, high = wide * (1 if columns == 1 else 0.7 * columns), high * (0.3 + 0.7 * rows)
        else:
            wide, high = width, min(0.78 * width, 2.75) * (0.3 + 0.7 * rows)
        figure = _Figure(figsize=(wide, height or high), layout="constrained")
        FigureCanvasAgg(figure)
        axes = list(figure.subplots(rows, columns, sharey=True, squeeze=False).flat)
        for panel in axes[:panels]:
            if matplotlib.rcParams["axes.grid"]:
                panel.grid(True, which="minor", linewidth=0.3, alpha=0.2)
    for spare in axes[panels:]:
        spare.remove()
    return figure, axes[:panels]


def keep_layout(figure: Figure) -> None:
    """With any layout engine, even "none", matplotlib draws a figure twice for each file."""
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)


def save_figure(figure: Figure, path: Path) -> None:
    """To `path`, or as both PNG and PDF if it does not end in an image format."""
    path = path.expanduser()
    if path.suffix[1:].lower() in figure.canvas.get_supported_filetypes():
        targets = [path]
    else:
        targets = [Path(f"{path}.png"), Path(f"{path}.pdf")]
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    for target in targets:
        write_whole(target, _rendered(figure, target.suffix[1:]))


def _rendered(figure: Figure, kind: str) -> bytes:
    data = io.BytesIO()
    # TrueType fonts are embedded, since journals refuse Type 3.
    fonts = matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42})
    with FigureSettings().applied(), fonts:
        figure.savefig(data, format=kind)
    return data.getvalue()


def rehearse(settings: FigureSettings, texts: Sequence[str] = ()) -> None:
    """Draws a small figure with these texts in memory, and names in one line what fails."""
    with settings.applied(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The real figure gives them.
        usetex = matplotlib.rcParams["text.usetex"]
        if settings.style is None and not usetex:
            return
        if usetex and not shutil.which("latex"):
            problem = (
                "sets text.usetex, but there is no latex on the PATH. Install it, or unset that."
            )
        else:
            try:
                _draw_sample(settings, texts)
                return
            except Exception as error:  # A style sheet can break any step of matplotlib's.
                # LaTeX's log starts the line of an error with an exclamation mark.
                lines = re.findall(r"^! (.*)", str(error), re.M) or str(error).strip().splitlines()
                cause = lines[0].strip() if lines else type(error).__name__
                if typed := re.search(r"following string:\s*b?(.*)", str(error)):
                    cause += f" It was setting {typed[1]}."
                problem = f"cannot be drawn{' with LaTeX (text.usetex)' * usetex}: {cause}"
    if settings.style is None:
        raise InputError(f"the style in matplotlib's rcParams {problem}")
    raise SettingError("figure.style", settings.style, problem)


def _draw_sample(settings: FigureSettings, texts: Sequence[str]) -> None:
    assert not isinstance(settings.width, str)
    figure, (panel,) = new_figure(1, settings.height, settings.width)
    panel.semilogy([0, 1], [0.1, 1], label="sample", **style(0))
    panel.legend(loc="lower left")
    for text in dict.fromkeys(texts):
        figure.text(0, 0, typeset(text), parse_math=settings.math)
    keep_layout(figure)
    for kind in ("png", "pdf"):
        _rendered(figure, kind)


def pixels(figure: Figure) -> np.ndarray:
    """[height, width, 3], for TensorBoard."""
    figure.set_dpi(max(130, 720 / figure.get_figwidth()))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
