"""Pictures of what a part has learned so far, for TensorBoard."""

import torch
from matplotlib.figure import Figure
from torch import Tensor

from vfdtorch.learning.module import LinkTrainer
from vfdtorch.modem.constellation import usual
from vfdtorch.report.plots import legend, new_figure, style


@torch.no_grad()
def pictures_of(module: LinkTrainer) -> dict[str, Figure]:
    link, figures = module.link, {}
    if "modulation" in module.parts:
        start = usual(link.modulation.order).points
        figures["learned/constellation"] = _points(learned=link.modulation.points, usual=start)
    return figures


def _points(**sets: Tensor) -> Figure:
    figure, (panel,) = new_figure()
    entries = []
    for i, (name, points) in enumerate(sets.items()):
        look = style(i, linestyle="none", markersize=5 + 2 * i, fillstyle="none" if i else "full")
        entries.append((panel.plot(points.real.cpu(), points.imag.cpu(), **look)[0], name))
    panel.set(xlabel="In phase", ylabel="Quadrature", aspect="equal")
    legend(panel, entries, loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure
