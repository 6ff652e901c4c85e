"""Writing files so that a crash or a full disk never leaves half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vfdtorch.core.checks import InputError, SettingError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. What was stored before is intact."
        ) from None


def write_whole(path: Path, content: bytes | str) -> None:
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    with writing(path):
        try:
            with temporary.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"must be a folder that can be written ({error.strerror})."
        raise SettingError("output_dir", str(folder), problem) from None
    if not os.access(folder, os.W_OK):
        raise SettingError("output_dir", str(folder), "must be a folder that can be written.")
