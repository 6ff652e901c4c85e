"""`vfdtorch evaluate`."""

import copy
import sys
import warnings
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from vfdtorch.cli.curves import Planner
from vfdtorch.cli.given import given_in
from vfdtorch.cli.grid import Grid
from vfdtorch.cli.launch import Request
from vfdtorch.cli.links import LinkConfig
from vfdtorch.cli.signals import StopRequest
from vfdtorch.cli.typed import construct
from vfdtorch.cli.unused import warn_of_unused
from vfdtorch.core.backend import device_obstacle, use_backend
from vfdtorch.core.checks import InputError, SettingError
from vfdtorch.core.files import make_folder, write_whole
from vfdtorch.montecarlo.engine import Evaluation
from vfdtorch.montecarlo.progress import SweepProgress
from vfdtorch.montecarlo.ranks import Ranks, launched_ranks
from vfdtorch.montecarlo.records import Results
from vfdtorch.montecarlo.store import Store
from vfdtorch.montecarlo.sweep import Sweep
from vfdtorch.report.amplifier import write_amplifiers
from vfdtorch.report.charts import write_chart
from vfdtorch.report.comparison import Compare, Comparison, compare
from vfdtorch.report.figure_settings import FigureSettings
from vfdtorch.report.outage import outage_curves
from vfdtorch.report.overlay_types import RATES, Overlay
from vfdtorch.report.rows import Row, rows_of
from vfdtorch.report.table_files import warn_of_old_figures, write_tables
from vfdtorch.report.tables import results_table
from vfdtorch.studies import Study


@dataclass
class EvaluateConfig(LinkConfig):
    sweep: Sweep
    label: str | None
    baselines: list[str]
    curves: list[dict[str, Any]]
    compare: Compare
    study: Study | None
    draws: str = "host"
    pass_blocks: int | None = None
    outage: list[str] = field(default_factory=list)
    figure: FigureSettings = field(default_factory=FigureSettings)
    figures: bool = True
    overlays: dict[str, Overlay] = field(init=False)


def check(request: Request) -> tuple[EvaluateConfig, Evaluation]:
    values = copy.deepcopy(request.config)
    over = values["sweep"].pop("over", None) if isinstance(values.get("sweep"), dict) else None
    config: EvaluateConfig = construct(EvaluateConfig, values, "")
    if over and config.study is not None:
        raise SettingError("sweep.over", over, "cannot go with a study, which takes one link.")
    given = given_in(request)
    request.stored = asdict(given)
    grid = Grid(over, Planner(request, given))
    curves = grid.curves(config.curves or [{"label": config.label}])
    baselines = grid.baselines(config.baselines)
    entries = [x.entry for x in curves + baselines]
    machine = (config.device, config.backend, config.threads)
    evaluation = Evaluation(
        entries,
        config.sweep,
        config.seed,
        *machine,
        draws=config.draws,
        pass_blocks=config.pass_blocks,
    )
    config.overlays = outage_curves(entries[0].link, config.sweep.snr_db, config.outage)
    if config.study is None:
        config.compare.references(evaluation.results)
        config.figure.follow(evaluation.results.former_labels())
    else:
        config.study.check(entries[0].link)
    if config.figures:
        _check_figures(config, evaluation.results)
    elif config.study is None:
        config.figure.warn_of_no_effect()
    warn_of_unused(given.keys, curves, baselines, config.study)
    return config, evaluation


def _check_figures(config: EvaluateConfig, results: Results) -> None:
    from vfdtorch.report.canvas import rehearse
    from vfdtorch.report.series import check_figure

    if config.study is None:
        check_figure(config.figure, results.curves, config.sweep.snr_db, config.overlays)
    else:
        rehearse(FigureSettings())


def run(request: Request) -> None:
    config, evaluation = check(request)
    folder = Path(config.output_dir).expanduser()
    with launched_ranks() as ranks, StopRequest() as stop:
        if config.study is None:
            _sweep(request, config, evaluation, folder, ranks, stop)
    if config.study is not None and ranks.rank == 0:
        with use_backend(config.backend):
            chart, findings = config.study.run(next(iter(evaluation.links.values())), config.seed)
        make_folder(folder)
        write_whole(folder / f"{config.study.name}.yaml", request.as_yaml())
        _show_amplifiers(evaluation, folder, config.figures)
        write_chart(chart, folder / config.study.name, config.figures)
        if not config.figures:
            warn_of_old_figures(folder, config.study.name)
        kinds = ".png, .pdf and .csv" if config.figures else ".csv"
        print(f"{findings}\n\nWrote {config.study.name}{kinds} to {folder}")
    if stop():
        sys.exit(128 + stop.signal)


def _sweep(
    request: Request,
    config: EvaluateConfig,
    evaluation: Evaluation,
    folder: Path,
    ranks: Ranks,
    stop: StopRequest,
) -> None:
    with ExitStack() as stack:
        stores: list[Store] = []

        def open_folder() -> None:
            stores.append(stack.enter_context(Store(folder, evaluation.results, config.seed)))
            write_whole(folder / "config.yaml", request.as_yaml())

        ranks.from_first(open_folder)
        if ranks.rank:
            evaluation.run(ranks=ranks, interrupted=stop)
            return
        _show_amplifiers(evaluation, folder, config.figures)
        kernels = (
            "triton" if config.backend == "triton" or evaluation.device.type != "cpu" else "fused"
        )
        plain = config.backend == "torch" or device_obstacle(kernels, evaluation.device)
        path = "torch path" if plain else f"{kernels} path"
        shared = f" and {ranks.size - 1} more rank(s)" if ranks.size > 1 else ""
        print(f"Simulating on {evaluation.device}{shared}, {path}, into {folder}", file=sys.stderr)
        if stored := sum(row["runs"] for row in rows_of(evaluation.results)):
            print(f"Continuing from the {stored:,} runs that are stored there.", file=sys.stderr)
        try:
            with SweepProgress() as progress:
                evaluation.run(stores[0], progress, ranks, stop)
        except (InputError, KeyboardInterrupt):
            if not stop():  # A signal also ends the workers, which is then no fault.
                with suppress(InputError):
                    _conclude(config, evaluation.results, folder)
                raise
        print(_conclude(config, evaluation.results, folder))
    drawn = ", the figures as PNG and PDF, and TensorBoard events" if config.figures else ""
    print(f"\nWrote results.csv{drawn} to {folder}")
    if stop():
        print(f"Stopped early. The same command with output_dir={folder} continues.")


def _show_amplifiers(evaluation: Evaluation, folder: Path, figures: bool) -> None:
    amplifiers = (link.impairments.amplifier for link in evaluation.links.values())
    for line in write_amplifiers(amplifiers, folder, figures):
        print(line, flush=True)


def _conclude(config: EvaluateConfig, results: Results, folder: Path) -> str:
    rows, comparison = rows_of(results), compare(results, **asdict(config.compare))
    if rows and config.figures:
        _write_with_figures(config, rows, comparison, folder)
    elif rows:
        write_tables(folder, rows, comparison, config.overlays)
        warn_of_old_figures(folder, *RATES)
    tallies = [results.tally(row["task"], row["snr_db"]) for row in rows]
    stops = [config.sweep.stop_reason(tally) or "unfinished" for tally in tallies]
    return f"{results_table(rows, stops)}\n\n{comparison}"


def _write_with_figures(
    config: EvaluateConfig, rows: list[Row], comparison: Comparison, folder: Path
) -> None:
    from vfdtorch.report.folder import write_report

    try:
        write_report(folder, rows, comparison, config.overlays, config.figure)
    except SettingError as error:  # The folder may hold other curves than were planned.
        warnings.warn(f"figure: no effect, since {error}", stacklevel=1)
        write_report(folder, rows, comparison, config.overlays)
