"""From the rows of a table to a figure's panels and lines."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from vfdtorch.core.checks import SettingError, nearest
from vfdtorch.core.labels import without
from vfdtorch.montecarlo.rows import OVER, Row
from vfdtorch.montecarlo.tallies import Curve
from vfdtorch.report.axes import Axis, axis_named
from vfdtorch.report.canvas import rehearse
from vfdtorch.report.figure_settings import FigureSettings
from vfdtorch.report.overlay_types import Overlay, Overlays, curves_in
from vfdtorch.report.styles import free_position, positions

_MOST_SNR_PANELS = 12


@dataclass(frozen=True)
class Series:
    """One line: rows in the order of the axis, or an overlay's points.

    `name` is its label less what the axis and the panel say. `position` picks its style.
    """

    name: str
    rows: Sequence[Row] = ()
    overlay: Overlay | None = None
    position: int = 0


class Panel(NamedTuple):
    """`tag` names it in TensorBoard. `note` holds for all its lines."""

    title: str
    tag: str
    series: list[Series]
    note: str = ""


class Layout:
    """The panels that all figures of these rows share, so that a curve looks alike in each."""

    def __init__(
        self,
        rows: Sequence[Row],
        overlays: Overlays | None = None,
        settings: FigureSettings | None = None,
        axis: Axis | None = None,
        one_panel: bool = False,
    ) -> None:
        self.settings = settings or FigureSettings()
        self.axis = axis or axis_named(self.settings.x, rows)
        outside = [Series(x.label, overlay=x) for x in self._on_axis(curves_in(overlays))]
        self.outside = [x.name for x in outside]
        lines = self._lines(rows) + outside
        # Styles go by all the curves, so that picking some changes none.
        whole = [x for panel in self._panels(lines, one_panel) for x in panel.series]
        styles = positions(x.name for x in whole)
        kept = {_identity(x): styles[x.name] for x in whole}
        lines = [replace(x, position=kept.get(_identity(x), 0)) for x in lines]
        panels = self._panels(self._picked(lines), one_panel)
        self.panels = [x._replace(series=_styled(x.series, styles)) for x in panels]
        self._names = self._new_names()
        for text in self.texts:
            self.settings.check_text(text)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(x.name for panel in self.panels for x in panel.series))

    @property
    def x_title(self) -> str:
        return self.axis.title if self.settings.xlabel is None else self.settings.xlabel

    @property
    def texts(self) -> list[str]:
        """All the text of a figure that may hold maths."""
        notes = [x.note for x in self.panels if x.note]
        return [*map(self.shown, (*self.names, *notes)), self.x_title]

    def shown(self, name: str) -> str:
        """A new name also replaces the start of a label that goes on with settings."""
        start, mark, rest = name.partition(" (")
        return self._names.get(name, self._names.get(start, start) + mark + rest)

    def renames(self) -> dict[str, str]:
        return dict(self._names)

    def _on_axis(self, curves: list[Overlay]) -> list[Overlay]:
        placed = []
        for curve in curves:
            if self.axis.column == "ebn0_db" and None not in curve.ebn0_db:
                points = [(x or 0.0, y) for x, (_, y) in zip(curve.ebn0_db, curve, strict=True)]
                placed.append(Overlay(points, curve.label, curve.rate, "ebn0"))
            elif self.axis.column == "snr_db" and curve.axis == "snr":
                placed.append(curve)
            elif self.axis.column == "snr_db" and self.settings.x == "auto":
                _warn(curve, "is drawn as it is over Es/N0. figure.x=ebn0 puts all over Eb/N0")
                placed.append(Overlay(curve, f"{curve.label} (over Eb/N0)", curve.rate, "ebn0"))
            else:
                _warn(curve, "is left out, since the figure has another axis")
        return placed

    def _lines(self, rows: Sequence[Row]) -> list[Series]:
        """Over a key of the grid, each SNR has a line of its own."""
        key, groups = self.axis.key, dict[tuple[str, float | None], list[Row]]()
        for row in rows:
            name = row["label"]
            if key is not None and row.get(self.axis.column) is not None:
                name = without(name, key, row[self.axis.column])
            groups.setdefault((name, row["snr_db"] if key else None), []).append(row)
        return [
            Series(name, sorted(points, key=lambda row: self.axis.place(row) or 0))
            for (name, _), points in groups.items()
        ]

    def _panels(self, lines: list[Series], one_panel: bool) -> list[Panel]:
        own, outside = [x for x in lines if x.rows], [x for x in lines if not x.rows]
        snrs = sorted({x.rows[0]["snr_db"] for x in own}) if self.axis.key else []
        if len(snrs) > 1:
            return _by_snr(own, snrs, one_panel)
        note = f"SNR {snrs[0]:g} dB" if snrs else ""
        groups: dict[float | None, list[Series]] = {}
        for line in own:
            variances = {row["inter_relay"] for row in line.rows}
            groups.setdefault(variances.pop() if len(variances) == 1 else None, []).append(line)
        rivals = all(len(group) > 1 for group in groups.values())
        if one_panel or not 1 < len(groups) <= 4 or None in groups or not rivals:
            return [Panel("", "", lines, note)]
        return [
            Panel(
                f"Inter-relay variance {variance:g}",
                f"inter_relay_{variance:g}",
                [replace(x, name=without(x.name, "channel.inter_relay", variance)) for x in group]
                + outside,
                note,
            )
            for variance, group in groups.items()
        ]

    def _picked(self, lines: list[Series]) -> list[Series]:
        picked: dict[int, Series] = {}
        for name in self.settings.pick:
            found = [x for x in lines if name == x.name] or [
                x for x in lines if name in _aliases(x)
            ]
            if not found:
                known = list(dict.fromkeys(x.name for x in lines))
                problem = f"no curve has this label or scheme. They are {'; '.join(known)}."
                raise SettingError("figure.pick", name, problem + nearest(name, known))
            picked |= {id(x): x for x in found}
        return list(picked.values()) or lines

    def _new_names(self) -> dict[str, str]:
        given, names = self.settings.labels or {}, self.names
        listed = f"The curves are {'; '.join(names)}."
        if not isinstance(given, dict):
            old = names if len(given) == len(names) else self.settings.pick
            if len(given) != len(old):
                raise SettingError("figure.labels", given, f"must name each curve. {listed}")
            return dict(zip(old, given, strict=True))
        return {str(old): str(new) for old, new in given.items()}

    def check(self) -> None:
        """Refuses new names for no curve, and a style under which the figure cannot be drawn."""
        known = [*self.names, *(name.partition(" (")[0] for name in self.names)]
        for name in self._names.keys() - set(known):
            problem = f"no curve that is drawn has this label. They are {'; '.join(self.names)}."
            raise SettingError("figure.labels", name, problem + nearest(name, known))
        rehearse(self.settings, [*self.texts, *self.axis.categories])


def _identity(line: Series) -> int | str:
    return id(line.rows[0]) if line.rows else line.name


def _aliases(line: Series) -> set[str]:
    """Besides its name, a line answers to its scheme and to its label less some settings."""
    names = {line.name.partition(" (")[0]}
    for row in line.rows[:1]:
        names |= {row["scheme"], without(line.name, "channel.inter_relay", row["inter_relay"])}
    return names


def _styled(series: list[Series], styles: dict[str, int]) -> list[Series]:
    """Lines that had a panel each, and so one style, may now share a panel."""
    taken: dict[str, int] = {}
    for line in series:
        position = styles.get(line.name, line.position)
        if line.name not in taken:
            clash = position in taken.values()
            others = [*taken.values(), *(x.position for x in series)]
            taken[line.name] = free_position(others) if clash else position
    return [replace(x, position=taken[x.name]) for x in series]


def _by_snr(lines: list[Series], snrs: list[float], one_panel: bool) -> list[Panel]:
    def at(line: Series) -> str:
        return f"{line.rows[0]['snr_db']:g} dB"

    if len({x.name for x in lines}) == 1:
        return [Panel("", "", [replace(x, name=at(x)) for x in lines], lines[0].name)]
    if one_panel:
        return [Panel("", "", [replace(x, name=f"{x.name}, {at(x)}") for x in lines])]
    if (step := -(-len(snrs) // _MOST_SNR_PANELS)) > 1:
        warnings.warn(f"the figure over the grid shows one SNR in {step}", stacklevel=1)
    return [
        Panel(f"SNR {snr:g} dB", f"snr_{snr:g}", [x for x in lines if x.rows[0]["snr_db"] == snr])
        for snr in snrs[::step]
    ]


def _warn(curve: Overlay, outcome: str) -> None:
    axis = "Eb/N0" if curve.axis == "ebn0" else "Es/N0"
    warnings.warn(f"{curve.label} is over {axis}, and {outcome}", stacklevel=1)


def check_figure(
    settings: FigureSettings, curves: Sequence[Curve], snrs: Sequence[float], overlays: Overlays
) -> None:
    """Refuses settings that would not fit these curves, before they are simulated."""
    rows = [
        {"label": curve.label, "scheme": curve.scheme, "snr_db": snr, "ebn0_db": snr}
        | {"inter_relay": curve.settings["channel"].get("inter_relay")}
        | {OVER + key: value for key, value in curve.over.items()}
        for curve in curves
        for snr in snrs
    ]
    Layout(rows, overlays, settings).check()
