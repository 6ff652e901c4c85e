"""Empty figures, and figures as files. No pyplot state is used, so no backend is touched."""

import io
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from vfdtorch.core.files import write_whole, writing
from vfdtorch.report.figure_settings import FigureSettings

_LEAST_PANEL_INCHES = 1.7
_MOST_COLUMNS = 4


class _Figure(Figure):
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
        data = io.BytesIO()
        # TrueType fonts are embedded, since journals refuse Type 3.
        fonts = matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42})
        with FigureSettings().applied(), fonts:
            figure.savefig(data, format=target.suffix[1:])
        write_whole(target, data.getvalue())


def pixels(figure: Figure) -> np.ndarray:
    """[height, width, 3], for TensorBoard."""
    figure.set_dpi(max(130, 720 / figure.get_figwidth()))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
