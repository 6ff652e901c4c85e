"""Run a page of the manual as a reader would: save its files, and type its commands."""

import re
import runpy
import shlex
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def run_page(page, cli, shorter=None):
    """`shorter` has further arguments for each command. Returns the last script's globals."""
    found = {}
    for language, body in blocks_of(page):
        if language == "sh":
            for line in body.replace("\\\n", "").splitlines():
                _, command, *arguments = shlex.split(line.replace(r"\$", "$"), comments=True)
                cli(command, *arguments, *(shorter or {}).get(command, []))
        elif language in ("python", "yaml") and body.startswith("# "):
            path = Path(body.splitlines()[0].removeprefix("# "))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(body)
            if language == "python":
                found = runpy.run_path(str(path))
    return found
