"""Compiled kernels on disk. A file that is missing or damaged costs only a compilation."""

import hashlib
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from vfdtorch.core.checks import InputError
from vfdtorch.core.files import write_whole

_DIGEST_BYTES = hashlib.sha256().digest_size


def _folders() -> list[Path]:
    """In order of preference. Earlier releases knew only the variable that is named for numba."""
    named = os.environ.get("VFDTORCH_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = [Path(__file__).parent / "__pycache__", Path(users) / "vfdtorch"]
    return [Path(os.path.expanduser(named))] if named else usual


def stored_or_made(name: str, make: Callable[[], bytes]) -> bytes:
    file = f"{name}.kernel"
    for folder in _folders():
        with suppress(OSError):
            content = (folder / file).read_bytes()
            code = content[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == content[:_DIGEST_BYTES]:
                return code
    writable = next(filter(_is_writable, _folders()), None)
    _announce(writable)
    code = make()
    if writable is not None:
        with suppress(InputError):  # The disk is full.
            write_whole(writable / file, hashlib.sha256(code).digest() + code)
    return code


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK)


@cache
def _announce(folder: Path | None) -> None:
    """Once in a process. Unless the program has set up logging, this goes to standard error."""
    then = "They are kept, so the next start is quicker."
    if folder is None:
        then = "They cannot be kept: set VFDTORCH_CACHE_DIR to a folder that can be written."
    logging.getLogger("vfdtorch").warning("Compiling kernels for this CPU. %s", then)
