"""Pictures of what a part has learned so far, for TensorBoard."""

from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from vfdtorch.channel import Impairments
from vfdtorch.channel.front_end import FrontEnd
from vfdtorch.channel.streams import VALIDATION
from vfdtorch.core.part import Trait, provides
from vfdtorch.learning.batch import Trace
from vfdtorch.learning.module import FIXED_BLOCK, LinkTrainer
from vfdtorch.modem.constellation import usual
from vfdtorch.network import Draws, Link
from vfdtorch.receiver import DataAided, Estimator, LearnedDetector, PilotEstimator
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
        if kind == "estimator" and provides(link.waveform, Trait.OFDM):
            gains_at = _gains_at_destination if kind == name else _gains_at_relay
            if gains := gains_at(link, module.draw(FIXED_BLOCK, VALIDATION)):
                figures[f"{folder}/grid"] = _grid(link.waveform, gains)
        elif name == "estimator":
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
    panel.set(
        xlabel="Power of a noise sample", ylabel="Probability of exceeding it", ylim=(1e-4, 1.2)
    )
    legend(panel, entries, loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def _median_run(gain: Tensor) -> slice:
    """The run whose gain, [runs, frames, antennas, m or 1], is the median in the last frame."""
    run = int(gain[:, -1, 0].abs().mean(-1).median(0).indices)
    return slice(run, run + 1)


def _gains_at_destination(link: Link, draws: Draws, **rivals: Estimator) -> dict[str, Tensor]:
    """The direct gain and its estimates, [m or 1], in the last frame of the median run."""
    draws = draws.of_runs(_median_run(draws.gains.by_name().direct.true))
    symbols, gains = link.transmit(draws), {}
    signal = link.run_relays(draws, symbols).signal
    estimators = {"learned": link.estimator, **rivals, "pilots": PilotEstimator()}
    for name, estimator in estimators.items():
        heard = link.with_parts(estimator=estimator).reception(draws, symbols, signal).antennas
        gains[name] = link.timetable.source_copy(heard.source.gain)[0, -1, 0]
    return {
        "learned": gains["learned"],
        "true": draws.gains.by_name().direct.true[0, -1, 0],
    } | gains


def _gains_at_relay(link: Link, draws: Draws) -> dict[str, Tensor]:
    """The gain from the source to a relay and its estimates, or nothing if no relay detects."""
    draws, trace = draws.of_runs(_median_run(draws.gains.by_name().to_relay.true)), Trace()
    link.run_relays(draws, link.transmit(draws), trace)
    if not (trace.seen and link.relays_listen):
        return {}
    seen, hop = trace.seen[-1], draws.gains.by_name().to_relay
    assert seen.heard is not None
    return {
        "learned": seen.heard.source.gain[0, 0],
        "true": hop.true[0, -1, 0],
        "pilots": hop.belief.gain[0, -1, 0],
    }


def _fade(link: Link, draws: Draws) -> Figure:
    gains = _gains_at_destination(link, draws, data_aided=DataAided())
    figure, (panel,) = new_figure(width=CARD_INCHES)
    entries = []
    for i, (name, gain) in enumerate(gains.items()):
        look = style(i, marker="", linestyle=("-", "--", "-.", ":")[i])
        entries.append((panel.plot(gain.abs().expand(link.symbols).cpu(), **look)[0], name))
    panel.set(xlabel="Symbol", ylabel="Magnitude of the direct gain")
    legend(panel, entries, loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def _grid(waveform: Any, gains: dict[str, Tensor]) -> Figure:
    """The source's gain on the OFDM symbols that hold data. Empty places stay blank."""
    true, learned, pilots = torch.broadcast_tensors(
        *(gains[name].cpu() for name in ("true", "learned", "pilots"))
    )
    rows = {
        "Magnitude": {"true": true.abs(), "learned": learned.abs()},
        "Phase, rad": {"true": true.angle(), "learned": learned.angle()},
        "Error": {"pilots": (pilots - true).abs(), "learned": (learned - true).abs()},
    }
    empty = (waveform.grid(torch.ones(len(true))) == 0).numpy()
    left = -(waveform.subcarriers // 2) - 0.5
    extent = (left, left + waveform.subcarriers, -0.5, len(empty) - 0.5)
    figure, (whole,) = new_figure(width=CARD_INCHES, height=CARD_INCHES)
    whole.remove()
    panels = figure.subplots(len(rows), 2, sharex=True, sharey=True)
    for pair, (quantity, values) in zip(panels, rows.items(), strict=True):
        look: dict[str, Any] = {"vmin": 0, "vmax": max(float(x.max()) for x in values.values())}
        if quantity.startswith("Phase"):
            look = {"vmin": -np.pi, "vmax": np.pi, "cmap": "twilight"}
        look |= {"extent": extent, "origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        for panel, (name, x) in zip(pair, values.items(), strict=True):
            image = panel.imshow(np.where(empty, np.nan, waveform.grid(x).numpy()), **look)
            panel.set_title(name)
            panel.grid(False)
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        figure.colorbar(image, ax=pair, label=quantity, aspect=10)
    panels[1, 0].set_ylabel("OFDM symbol of the data")
    for panel in panels[-1]:
        panel.set_xlabel("Subcarrier")
    return figure
