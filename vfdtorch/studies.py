"""The presets that end in a chart other than an error rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch

from vfdtorch import theory
from vfdtorch.coding import SerialCode
from vfdtorch.core.checks import InputError, SettingError, integer, number
from vfdtorch.montecarlo.sweep import Sweep
from vfdtorch.network import Draws, Link
from vfdtorch.relay import SquareDeviation
from vfdtorch.report.charts import Chart, Line

_RELAYING = (
    *("scheme", "destination", "relay", "channel", "modulation"),
    *("impairments", "detector", "estimator", "protocol", "power", "waveform"),
    *("relay_modulation", "relay_detector", "relay_estimator"),
)


class Study:
    """A preset that draws a chart. `ignores` lists the keys of `evaluate` that do not change it."""

    name: str
    ignores: tuple[str, ...] = (
        "sweep",
        "baselines",
        "compare",
        "figure",
        "label",
        "outage",
        "draws",
        "pass_blocks",
        "device",
        "threads",
    )

    def check(self, link: Link) -> None:
        """Refuse a link that the chart would not describe."""

    def run(self, link: Link, seed: int) -> tuple[Chart, str]:
        """The chart, and its main figures as text."""
        raise NotImplementedError


@dataclass
class Tradeoff(Study):
    """The diversity-multiplexing trade-off, with and without the paper's recursion for P_C.

    P_C is the probability that a symbol is forwarded. Each variant has the threshold epsilon at
    which it reproduces the paper's crossover with CRC relaying.
    """

    eta: Sequence[float] = (1.0, 1.25)
    epsilon_with_recursion: float = 0.25
    epsilon_without_recursion: float = 0.5
    name = "dmt"
    ignores = (*Study.ignores, *_RELAYING, "code", "seed", "backend")

    def __post_init__(self) -> None:
        if not 1 <= len(self.eta) <= 4:
            raise SettingError("eta", self.eta, "must list 1 to 4 values.")
        for eta in self.eta:
            number("eta", eta, 0, above=True)
        for key in ("epsilon_with_recursion", "epsilon_without_recursion"):
            number(key, getattr(self, key), 0)

    def check(self, link: Link) -> None:
        if link.protocol.relays != 2 or link.timetable.slots != link.frames + 1:
            raise InputError("the trade-off is derived for protocol=two_path, and for no other")

    def run(self, link: Link, seed: int) -> tuple[Chart, str]:
        self.check(link)
        r, frames = torch.linspace(0, 1, 1001, dtype=torch.float64), link.frames
        readings = {True: self.epsilon_with_recursion, False: self.epsilon_without_recursion}
        panels, notes = {}, []
        for eta in self.eta:
            crc, curves = theory.crc_dmt(r, frames, eta), {}
            for recursion, epsilon in readings.items():
                p_c = theory.high_snr_selection_probability(epsilon, eta, frames, recursion)
                name = (
                    f"square deviation, ε = {epsilon:g}, {'with' if recursion else 'no'} recursion"
                )
                curves[name] = theory.dmt(r, frames, p_c)
                ahead = (r * (curves[name] > crc + 1e-12)).max()
                notes.append(f"eta {eta:g}, {name}: P_C = {p_c:.3f}, above CRC to r = {ahead:.3f}")
            curves |= {"CRC relaying": crc, "MISO bound": theory.miso_dmt(r, frames)}
            gaining = (r * (crc > theory.dmt(r, frames, 0.0) + 1e-12)).max()
            notes.append(f"eta {eta:g}, CRC relaying: above the direct link to r = {gaining:.3f}")
            panels[f"η = {eta:g}"] = [Line(k, r.tolist(), d.tolist()) for k, d in curves.items()]
        chart = Chart("Multiplexing gain r", "Diversity gain d(r)", panels)
        return chart, "\n".join(notes)


@dataclass
class ExitChart(Study):
    """The EXIT chart of the serial code, with a decoding trajectory measured at the last SNR."""

    snr_db: Sequence[float] = (0.0, 1.0, 2.0)
    frames: int = 400
    name = "exit"
    ignores = (*Study.ignores, *_RELAYING, "frames", "code.stop_llr")

    def __post_init__(self) -> None:
        self.snr_db = Sweep(self.snr_db).snr_db
        integer("frames", self.frames, 1, 10_000)

    def run(self, link: Link, seed: int) -> tuple[Chart, str]:
        code, size = link.code, (self.frames, seed)
        if not isinstance(code, SerialCode):
            raise InputError("the EXIT chart needs an iterative decoder: use code=paper")
        lines = [Line("outer code", *theory.outer_exit_curve(code, *size).flip(1).T.tolist())]
        for snr in self.snr_db:
            curve = theory.inner_exit_curve(code, snr, *size)
            lines.append(Line(f"accumulator, Es/N0 = {snr:g} dB", *curve.T.tolist()))
        path = theory.decoding_trajectory(code, self.snr_db[-1], *size)
        name = f"measured trajectory, {self.snr_db[-1]:g} dB"
        lines.append(Line(name, path[:, 0].tolist(), path[:, 1].tolist(), marked=True))
        labels = (f"Information {way} the accumulator's decoder" for way in ("into", "out of"))
        end = f"The {name}, ends at ({path[-1, 0]:.3f}, {path[-1, 1]:.3f})."
        return Chart(next(labels), next(labels), {"": lines}), end


@dataclass
class Selection(Study):
    """The share of symbols that the simulated relay forwards, compared with the paper's formula."""

    snr_db: Sequence[float] = (0, 6, 12, 18, 24, 30)
    runs: int = 256
    name = "selection"
    ignores = (*Study.ignores, "destination", "channel.relay_destination_db")

    def __post_init__(self) -> None:
        self.snr_db = Sweep(self.snr_db).snr_db
        integer("runs", self.runs, 1, 2048)

    @torch.no_grad()
    def run(self, link: Link, seed: int) -> tuple[Chart, str]:
        if not isinstance(link.selector, SquareDeviation):
            raise InputError(
                "the selection probability is defined only for scheme=square_deviation"
            )
        if link.protocol.candidates > 1:
            raise InputError(
                "the selection probability is defined only for relays which take turns"
            )
        epsilon, columns = link.selector.epsilon, []
        for snr in self.snr_db:
            draws = link.draw(snr, self.runs, seed)
            out = link.run_relays(draws, link.transmit(draws))
            formula = _formula(link, draws, epsilon, snr)
            shares = (formula, out.sent.float().mean(), out.wrong.sum() / out.sent.numel())
            columns.append([share.item() for share in shares])
        names = ("formula at the mean SNRs", "real relay: forwarded", "real relay: forwarded wrong")
        values = zip(names, zip(*columns, strict=True), strict=True)
        lines = [Line(name, self.snr_db, y, marked=True) for name, y in values]
        chart = Chart(
            "Mean source-destination SNR (dB)", "Share of symbols", {f"ε = {epsilon:g}": lines}
        )
        text = [f"{x.label}: {' '.join(f'{y:.4f}' for y in x.y)}" for x in lines]
        return chart, "\n".join([f"SNR dB: {' '.join(f'{x:g}' for x in self.snr_db)}", *text])


def _formula(link: Link, draws: Draws, epsilon: float, snr_db: float) -> torch.Tensor:
    """The paper's recursion for the forwarded share, on the link's timetable at the mean SNRs."""
    _, signal, _, other = link.mean_snr(snr_db).mean((1, 2))
    if link.protocol.full_duplex:
        other = draws.gains.by_name().between_relays.belief.error_var.mean().item()
    clean, interfered = (theory.selection_probability(epsilon, signal / x) for x in (1, 1 + other))
    shares: list[torch.Tensor] = []
    for beside in map(link.timetable.relayed_beside, range(link.frames)):
        shares.append(clean if beside is None else torch.lerp(clean, interfered, shares[beside]))
    return torch.stack(shares).mean()
