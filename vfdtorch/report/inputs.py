"""Sort what a report is given into stored runs, bare tables and overlays."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from vfdtorch.core.checks import SettingError
from vfdtorch.core.text import read_text
from vfdtorch.montecarlo.records import Results
from vfdtorch.montecarlo.store import MANIFEST, load_results
from vfdtorch.report.merging import merge_rows
from vfdtorch.report.overlay_types import Overlay, OverlaySettings
from vfdtorch.report.overlays import read_overlays
from vfdtorch.report.reading import find_table, read_table
from vfdtorch.report.rows import Row, rows_of


@dataclass
class Inputs:
    results: Results = field(default_factory=Results)
    tables: list[Row] = field(default_factory=list)
    overlays: dict[str, Overlay] = field(default_factory=dict)
    sources: set[Path] = field(default_factory=set)

    def rows(self) -> list[Row]:
        stored = rows_of(self.results)
        return merge_rows([*stored, *self.tables]) if self.tables else stored


def read_inputs(
    paths: Iterable[Path], encoding: str | None = None, overlay: OverlaySettings | None = None
) -> Inputs:
    inputs = Inputs()
    for path in (source for given in paths for source in _sources(given)):
        if path.resolve() in inputs.sources:
            continue
        inputs.sources.add(path.resolve())
        if path.is_dir():
            inputs.results.merge(load_results(path))
        elif (lines := find_table(text := read_text(path, encoding))) is not None:
            inputs.tables += read_table(path, lines)
        else:
            curves = read_overlays(path, text, overlay)
            if any(curve.key in inputs.overlays for curve in curves):
                for curve in curves:
                    named = f"{curve.label}: ".startswith(f"{path.stem}: ")
                    rest = curve.label.removeprefix(path.stem) if named else f": {curve.label}"
                    curve.label = f"{path}{rest}"
            inputs.overlays |= {curve.key: curve for curve in curves}
    return inputs


def _sources(path: Path) -> list[Path]:
    """A file, an evaluation's folder, those below a multirun's folder, or a report's table."""
    if not path.exists():
        raise SettingError("inputs", str(path), "there is no such file or folder.")
    if not path.is_dir() or (path / MANIFEST).exists():
        return [path]
    stored = sorted((x.parent for x in path.rglob(MANIFEST)), key=lambda x: (len(str(x)), x))
    if not (found := stored or list(path.glob("results.csv"))):
        raise SettingError("inputs", str(path), f"holds no results: no {MANIFEST} or results.csv.")
    return found
