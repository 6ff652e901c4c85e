"""`vfdtorch evaluate`."""

import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from vfdtorch.backend import use_backend
from vfdtorch.cli.launch import Request
from vfdtorch.cli.links import LinkConfig, build_entry
from vfdtorch.cli.progress import SweepProgress
from vfdtorch.cli.typed import construct
from vfdtorch.files import make_folder, write_whole
from vfdtorch.montecarlo.engine import Evaluation
from vfdtorch.montecarlo.store import Store
from vfdtorch.montecarlo.sweep import Sweep
from vfdtorch.report.charts import write_chart
from vfdtorch.report.comparison import Compare, compare
from vfdtorch.report.folder import write_report
from vfdtorch.report.rows import rows_of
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


def run(request: Request) -> None:
    config: EvaluateConfig = construct(EvaluateConfig, request.config, "")
    entries = [
        build_entry(request, x, "curves") for x in config.curves or [{"label": config.label}]
    ]
    entries += [build_entry(request, {"scheme": name}, "baselines") for name in config.baselines]
    machine = (config.device, config.backend, config.threads)
    evaluation = Evaluation(entries, config.sweep, config.seed, *machine)
    folder, results = Path(config.output_dir).expanduser(), evaluation.results
    if config.study is not None:
        with use_backend(config.backend):
            chart, findings = config.study.run(entries[0].link, config.seed)
        make_folder(folder)
        write_whole(folder / f"{config.study.name}.yaml", OmegaConf.to_yaml(request.config))
        write_chart(chart, folder / config.study.name)
        print(f"{findings}\n\nWrote {config.study.name}.png, .pdf and .csv to {folder}")
        return
    config.compare.references(results.curves)

    with Store(folder, results, config.seed) as store:
        write_whole(folder / "config.yaml", OmegaConf.to_yaml(request.config))
        fused = config.backend != "torch" and evaluation.device.type == "cpu"
        path = "fused path (kernels compile on first use)" if fused else "torch path"
        print(f"Simulating on {evaluation.device}, {path}, into {folder}", file=sys.stderr)
        with SweepProgress() as progress:
            evaluation.run(store, progress)
        rows, comparison = rows_of(results), compare(results, **asdict(config.compare))
        write_report(folder, rows, comparison)
    stops = [config.sweep.stop_reason(results.tally(x["task"], x["snr_db"])) for x in rows]
    print(f"{results_table(rows, stops)}\n\n{comparison}")
    print(f"\nWrote results.csv, ber.png, fer.png, their PDFs and TensorBoard events to {folder}")
