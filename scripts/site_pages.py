"""MkDocs hooks for the pages that are made from other files: the README, the notebook, the API."""

import json
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PACKAGES = (
    *("network", "relay", "destination", "receiver", "channel"),
    *("coding", "modem", "learning", "theory"),
)
RETURNED = ("vfdtorch.montecarlo.records.Results", "vfdtorch.report.comparison.Comparison")


def on_files(files: Files, config: Any) -> Files:
    pages = {
        "index.md": _from_the_root("README.md"),
        "contributing.md": _from_the_root("CONTRIBUTING.md"),
        "notebook.md": _notebook(ROOT / "docs/notebook.ipynb"),
        "api/vfdtorch.md": _reference("vfdtorch", RETURNED),
    }
    pages |= {f"api/{name}.md": _reference(f"vfdtorch.{name}") for name in PACKAGES}
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri == "notebook.md":
        return markdown
    return markdown.replace("(notebook.ipynb)", "(notebook.md)")


def _from_the_root(name: str) -> str:
    text = (ROOT / name).read_text("utf-8")
    return text.replace("](docs/", "](").replace("](CONTRIBUTING.md)", "](contributing.md)")


def _reference(package: str, further: tuple[str, ...] = ()) -> str:
    module = import_module(package)
    things = [getattr(module, name) for name in module.__all__]
    paths = [*(f"{x.__module__}.{x.__qualname__}" for x in things), *further]
    return "\n\n".join([f"# {package}", module.__doc__ or "", *(f"::: {x}" for x in paths)])


def _notebook(path: Path) -> str:
    parts = []
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        parts += map(_output, cell.get("outputs", ()))
    return "\n\n".join([*parts, f"[Download this notebook]({path.name})"])


def _output(output: dict[str, Any]) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return f"![The cell's figure](data:image/png;base64,{data['image/png'].strip()})"
    text = "".join(data.get("text/plain") or output.get("text", ""))
    return "```text\n" + re.sub(r"\x1b\[[0-9;]*m", "", text).rstrip() + "\n```"
