"""Stage the manual for Zensical: docs/, and the pages made from the README, notebook and API."""

import json
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).parents[1]
PACKAGES = (
    *("network", "relay", "destination", "receiver", "channel"),
    *("coding", "modem", "learning", "theory"),
)
RETURNED = ("vfdtorch.montecarlo.records.Results", "vfdtorch.report.comparison.Comparison")


def main() -> None:
    config = yaml.safe_load((ROOT / "mkdocs.yml").read_text("utf-8"))
    pages, staged = _pages(), ROOT / config["docs_dir"]
    # Zensical checks neither that each page is in the navigation nor that each entry exists.
    if unmatched := sorted(pages.keys() ^ _listed(config["nav"])):
        sys.exit(f"error: the pages and the nav of mkdocs.yml differ in {', '.join(unmatched)}")
    if staged.exists():
        shutil.rmtree(staged)
    shutil.copytree(ROOT / "docs", staged, ignore=shutil.ignore_patterns(".*"))
    for name, text in pages.items():
        (staged / name).parent.mkdir(exist_ok=True)
        (staged / name).write_text(text, "utf-8")


def _listed(nav: Any) -> set[str]:
    if isinstance(nav, str):
        return {nav}
    return set().union(*map(_listed, nav.values() if isinstance(nav, dict) else nav))


def _pages() -> dict[str, str]:
    docs = ROOT / "docs"
    pages = {x.relative_to(docs).as_posix(): x.read_text("utf-8") for x in docs.rglob("*.md")}
    pages |= {
        "index.md": _from_the_root("README.md"),
        "contributing.md": _from_the_root("CONTRIBUTING.md"),
        "api/vfdtorch.md": _reference("vfdtorch", RETURNED),
    }
    pages |= {f"api/{name}.md": _reference(f"vfdtorch.{name}") for name in PACKAGES}
    pages = {name: x.replace("(notebook.ipynb)", "(notebook.md)") for name, x in pages.items()}
    return pages | {"notebook.md": _notebook(docs / "notebook.ipynb")}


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


if __name__ == "__main__":
    main()
