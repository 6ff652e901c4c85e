"""`vfdtorch report`."""

from dataclasses import asdict, dataclass
from pathlib import Path

from vfdtorch.checks import SettingError
from vfdtorch.cli.launch import Request
from vfdtorch.cli.typed import construct
from vfdtorch.files import make_folder
from vfdtorch.montecarlo.records import Results
from vfdtorch.montecarlo.store import load_results
from vfdtorch.report.comparison import Compare, compare
from vfdtorch.report.folder import write_report
from vfdtorch.report.rows import rows_of
from vfdtorch.report.tables import results_table


@dataclass
class ReportConfig:
    inputs: list[str]
    compare: Compare
    output_dir: str


def run(request: Request) -> None:
    config: ReportConfig = construct(ReportConfig, request.config, "")
    if not config.inputs:
        raise SettingError(
            "inputs", config.inputs, "must list results, such as inputs=[out,other]."
        )
    results, folder = Results(), Path(config.output_dir)
    for path in config.inputs:
        results.merge(load_results(path))
    rows, comparison = rows_of(results), compare(results, **asdict(config.compare))
    make_folder(folder)
    write_report(folder, rows, comparison)
    print(f"{results_table(rows)}\n\n{comparison}\n\nWrote results.csv and the figures to {folder}")
