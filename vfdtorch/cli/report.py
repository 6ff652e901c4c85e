"""`vfdtorch report`."""

import warnings
from dataclasses import asdict, dataclass, field
from pathlib import Path

from vfdtorch.cli.launch import Request
from vfdtorch.cli.typed import construct
from vfdtorch.core.checks import SettingError
from vfdtorch.core.files import make_folder
from vfdtorch.montecarlo.store import MANIFEST
from vfdtorch.report.arrays import write_mat
from vfdtorch.report.comparison import Compare, compare
from vfdtorch.report.figure_settings import FigureSettings
from vfdtorch.report.inputs import read_inputs
from vfdtorch.report.overlay_types import RATES, Overlay, OverlaySettings
from vfdtorch.report.rows import columns_of
from vfdtorch.report.table_files import warn_of_old_figures, write_tables
from vfdtorch.report.tables import results_table


@dataclass
class ReportConfig:
    inputs: list[str] | str
    encoding: str | None
    compare: Compare
    output_dir: str
    overlay: OverlaySettings = field(default_factory=OverlaySettings)
    figure: FigureSettings = field(default_factory=FigureSettings)
    mat: bool = False
    figures: bool = True

    def __post_init__(self) -> None:
        if not self.inputs:
            raise SettingError("inputs", self.inputs, "must list results, as inputs=[out,other].")
        try:
            b"x".decode(self.encoding or "ascii", "ignore")
        except LookupError:
            raise SettingError("encoding", self.encoding, "must be one such as cp1251.") from None


def check(request: Request) -> ReportConfig:
    return construct(ReportConfig, request.config, "")


def run(request: Request) -> None:
    config = check(request)
    paths = [config.inputs] if isinstance(config.inputs, str) else config.inputs
    inputs = read_inputs([Path(x).expanduser() for x in paths], config.encoding, config.overlay)
    if not inputs.overlays:
        for key in (key for key, value in asdict(config.overlay).items() if value):
            warnings.warn(f"overlay.{key} has no effect: no input is an overlay", stacklevel=1)
    rows, folder = inputs.rows(), Path(config.output_dir).expanduser()
    if not rows and not inputs.overlays:
        raise SettingError("inputs", config.inputs, "hold no finished block yet.")
    _keep_inputs(folder, inputs.sources)
    config.figure.follow(inputs.results.former_labels())
    comparison = (
        compare(inputs.results, **asdict(config.compare)) if inputs.results.curves else None
    )
    if config.figures:
        from vfdtorch.report.folder import write_report
        from vfdtorch.report.series import Layout

        Layout(rows, inputs.overlays, config.figure).check()  # Before anything is written.
        make_folder(folder)
        write_report(folder, rows, comparison, inputs.overlays, config.figure)
    else:
        config.figure.warn_of_no_effect()
        make_folder(folder)
        write_tables(folder, rows, comparison, inputs.overlays)
        warn_of_old_figures(folder, *RATES)
    if config.mat:
        write_mat(folder / "results.mat", rows, columns_of(rows))
    parts = [results_table(rows)] if rows else []
    parts += [str(comparison)] if comparison else []
    if inputs.tables:
        parts.append("Tables add nothing to paired figures, which need an evaluation's folder.")
    parts += [_described(curve) for curve in inputs.overlays.values()]
    tables = "results.csv, results.mat" if config.mat else "results.csv"
    drawn = " and the figures" if config.figures else ""
    print(*parts, f"Wrote {tables}{drawn} to {folder}", sep="\n\n")


def _described(curve: Overlay) -> str:
    axis = "Eb/N0" if curve.axis == "ebn0" else "SNR"
    return f"Overlay {curve.label}: {len(curve)} points, {curve.rate.upper()} over {axis}"


def _keep_inputs(folder: Path, sources: set[Path]) -> None:
    place = folder.resolve()
    if sources & {place / "results.csv", place / "overlays.csv"}:
        raise SettingError("output_dir", str(folder), "would overwrite an input. Choose another.")
    if (folder / MANIFEST).exists() and sources != {place}:
        raise SettingError("output_dir", str(folder), "holds an evaluation. Choose another.")
