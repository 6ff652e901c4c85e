"""Pictures of what a part has learned so far, for TensorBoard."""

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from vfdtorch.channel import Impairments
from vfdtorch.channel.front_end import FrontEnd
from vfdtorch.channel.streams import VALIDATION
from vfdtorch.learning.module import FIXED_BLOCK, LinkTrainer
from vfdtorch.modem.constellation import usual
from vfdtorch.network import Draws, Link
from vfdtorch.receiver import DataAided, LearnedDetector, PilotEstimator
from vfdtorch.report.figure_settings import CARD_INCHES, FigureSettings
from vfdtorch.report.plots import legend, new_figure, style

_MODEL = ("points", "log_weights", "variances")  # A detector that has these gets its pictures.


@torch.no_grad()
@FigureSettings(width=CARD_INCHES).applied()
def pictures_of(module: LinkTrainer) -> dict[str, Figure]:
    link, figures = module.link, {}
    for name in module.parts:
        part, kind = link.part(name), name.removeprefix("relay_")
        folder = "learned" if kind == name else "learned_at_relays"
        if kind == "modulation":
            start = usual(part.order).points
            figures[f"{folder}/constellation"] = _points(learned=part.points, usual=start)
        if kind == "detector" and all(hasattr(part, x) for x in _MODEL):
            ideal = link.modulation.points
            true = FrontEnd(link.impairments, link.waveform, ideal).response().points
            figures[f"{folder}/points"] = _points(
                learned=part.points(ideal), true=true, ideal=ideal
            )
            figures[f"{folder}/noise_law"] = _noise_law(part, link.impairments)
        if name == "estimator":
            figures["learned/fade"] = _fade(link, module.draw(FIXED_BLOCK, VALIDATION))
    return figures


def _points(**sets: Tensor) -> Figure:
    figure, (panel,) = new_figure(width=CARD_INCHES)
    entries = []
    for i, (name, points) in enumerate(sets.items()):
        look = style(i, linestyle="none", markersize=5 + 2 * i, fillstyle="none" if i else "full")
        entries.append((panel.plot(points.real.cpu(), points.imag.cpu(), **look)[0], name))
    panel.set(xlabel="In phase", ylabel="Quadrature", aspect="equal")
    legend(panel, entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handlelength=1)
    return figure


def _noise_law(detector: LearnedDetector, impairments: Impairments) -> Figure:
    gaussian = (np.ones(1), np.ones(1))
    laws = {
        "learned": [x.numpy(force=True) for x in (detector.log_weights.exp(), detector.variances)],
        "true": gaussian if impairments.noise is None else impairments.noise.mixture(),
        "nominal": gaussian,
    }
    figure, (panel,) = new_figure(width=CARD_INCHES)
    powers, entries = np.logspace(-1, 3, 200), []
    for i, (name, (weights, variances)) in enumerate(laws.items()):
        tail = np.exp(-powers[:, None] / variances) @ weights
        look = style(i, marker="", linestyle=("-", "--", ":")[i])
        entries.append((panel.loglog(powers, tail, **look)[0], name))
    panel.set(xlabel="Power of a noise sample", ylabel="Chance of a larger one", ylim=(1e-4, 1.2))
    legend(panel, entries, loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def _fade(link: Link, draws: Draws) -> Figure:
    """The direct gain in the last frame of the run where that gain is the median one."""
    true = draws.gains.by_name().direct.true[:, -1, 0]
    run = int(true.abs().mean(-1).median(0).indices)
    draws, gains = draws.of_runs(slice(run, run + 1)), {}
    symbols = link.transmit(draws)
    signal = link.run_relays(draws, symbols).signal
    estimators = {"learned": link.estimator, "data_aided": DataAided(), "pilots": PilotEstimator()}
    for name, estimator in estimators.items():
        heard = link.with_parts(estimator=estimator).reception(draws, symbols, signal).antennas
        gains[name] = link.timetable.source_copy(heard.source.gain)[0, -1, 0]
    figure, (panel,) = new_figure(width=CARD_INCHES)
    entries = []
    for i, (name, gain) in enumerate(
        ({"learned": gains["learned"], "true": true[run]} | gains).items()
    ):
        look = style(i, marker="", linestyle=("-", "--", "-.", ":")[i])
        entries.append((panel.plot(gain.abs().expand(link.symbols).cpu(), **look)[0], name))
    panel.set(xlabel="Symbol", ylabel="Magnitude of the direct gain")
    legend(panel, entries, loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure
