"""What the terminal needs: output that it can show, and completion in its shell."""

import io
import os
import re
import sys
from typing import NoReturn

COMPLETION_FLAGS = ("-sc", "--shell-completion")


def escape_what_cannot_be_shown() -> None:
    """Standard error already does so."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")


def completion(arguments: list[str], commands: tuple[str, ...]) -> list[str]:
    """The command for Hydra to complete, and its arguments. Empty if the answer is printed.

    Hydra's shell functions know no commands: they call `vfdtorch -sc query=SHELL`.
    """
    sys.argv[0] = "vfdtorch"  # The name that Hydra registers with the shell.
    command, rest = commands[0], [x for x in arguments if x not in commands]
    if not any(x.startswith("query=") for x in rest):
        return [command, *rest]
    _, *words = re.split(r"\s+", os.environ.get("COMP_LINE", "").lstrip(), maxsplit=2)
    if len(words) == 2 and words[0] in commands:
        command, line = words
    elif arguments[0] in commands:
        command, line = arguments[0], " ".join(words)
    else:
        print(*(x for x in commands if x.startswith(" ".join(words))), sep="\n")
        return []
    os.environ["COMP_LINE"] = f"vfdtorch {line}"
    return [command, *rest]


def refuse(error: Exception) -> NoReturn:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
