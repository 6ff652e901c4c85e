"""Draw docs/figures/adaptive.png: the error of the adaptive detector's estimated constellations."""

from pathlib import Path
from typing import Any

import torch
from torch import Tensor

import vfdtorch as vfd
from vfdtorch.receiver import AdaptiveDetector, Scene
from vfdtorch.report.canvas import new_figure

SETTINGS = (
    "modulation=qam16 impairments=rough impairments.amplifier.backoff_db=[0,3] "
    "impairments.amplifier.phase_deg=[-25,25] scheme=joint channel.pilots=8 "
    "destination=reliability_aware destination.robust=true destination.passes=6 "
    "code.stop_llr=null frames=16"
)
SNR_DB, RUNS, SEED = 20.0, 48, 7
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "adaptive.png"


class Recording(AdaptiveDetector):
    """An adaptive detector that records its estimated constellations, [runs, transmitters, order].

    It records them after each fit to the decoder's output, and not after a relay's blind fits.
    """

    def __init__(self) -> None:
        super().__init__()
        self.history: list[Tensor] = []

    def learn(self, given: vfd.modem.Hypotheses, memory: Any, scene: Scene) -> Any:
        memory = super().learn(given, memory, scene)
        if given.prior is not None:
            self.history.append(self.points(memory.coefficients, scene))
        return memory


@torch.no_grad()
def errors_db() -> tuple[Tensor, Tensor]:
    """Return the mean squared error of the estimated constellations, in dB over the symbol energy.

    The first tensor is for the second relay, and the other for the destination. Each has the shape
    [fits + 1, runs, 2], and starts with the error of the ideal constellation. The last axis holds
    the source's constellation and the first relay's.
    """
    at_relays, at_destination = Recording(), Recording()
    link = vfd.build_link(*SETTINGS.split())
    link = link.with_parts(detector=at_destination, relay_detector=at_relays)
    draws = link.draw(SNR_DB, RUNS, SEED)
    link(draws)
    nodes = link.nodes(draws)
    true = torch.cat([x.front_end.response().points for x in (nodes.source, nodes.relays)], 1)
    ideal = link.modulation.points.to(true).expand_as(true)

    def of(history: list[Tensor]) -> Tensor:
        found = torch.stack([ideal, *history])
        return 10 * (found - true)[:, :, :2].abs().square().mean(-1).log10()

    return of(at_relays.history[1::2]), of(at_destination.history)


def main() -> None:
    figure, axes = new_figure(2)
    panels = (
        ("At the second relay", "slots received"),
        ("At the destination", "receiver iterations completed"),
    )
    for ax, errors, (title, label) in zip(axes, errors_db(), panels, strict=True):
        steps = range(len(errors))
        low, median, high = errors.quantile(errors.new_tensor([0.25, 0.5, 0.75]), 1)
        for node, (name, marker) in enumerate((("source", "o"), ("first relay", "s"))):
            (line,) = ax.plot(steps, median[:, node], marker=marker, label=f"sent by the {name}")
            ax.fill_between(steps, low[:, node], high[:, node], color=line.get_color(), alpha=0.15)
        ax.set(title=title, xlabel=label, xticks=steps, ylim=(-50, -15))
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("MSE of the constellation (dB)")
    axes[1].legend()
    figure.savefig(FIGURE, dpi=130, bbox_inches="tight")


if __name__ == "__main__":
    main()
