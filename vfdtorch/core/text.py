"""Reading text files as people save them."""

import codecs
import warnings
from pathlib import Path

from vfdtorch.core.checks import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_MAX_BYTES = 1 << 28


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read a text file and normalise its line ends. `encoding` applies if it is not Unicode."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is over 256 MB, too large for a table or a config")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save it as CSV.")
    try:
        text = _decode(path, data, encoding)
    except UnicodeError as error:
        raise InputError(
            f"{path} is not text that can be read ({error}). Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(path: Path, data: bytes, encoding: str | None) -> str:
    for mark, marked in _MARKS:
        if data.startswith(mark):
            return data.decode(marked)
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252")
    if encoding is None and "\0" not in text:
        warnings.warn(
            f"{path} is not UTF-8, and was read as Windows-1252. Numbers are not affected. "
            "If a label looks wrong, save it as UTF-8, or give report an encoding.",
            stacklevel=1,
        )
    return text
