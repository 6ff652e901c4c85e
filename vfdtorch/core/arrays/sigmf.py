"""SigMF recordings: raw samples, and a JSON file that says how they are stored."""

import hashlib
import json
import re
import tarfile
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from vfdtorch.core.arrays.stored import Stored, Unreadable, Variables, check_count, joined
from vfdtorch.core.text import read_text

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_MAX_META = 1 << 26


def pair(path: Path, files: ExitStack) -> Variables:
    meta_path = path if path.suffix.lower() == _META else path.with_suffix(_META)
    if not meta_path.is_file():
        raise Unreadable(f"needs {meta_path.name} beside it, which says how it is stored.")
    meta = _parsed(read_text(meta_path))
    data = path if path != meta_path else path.with_name(_data_name(meta, path.stem))
    if not data.is_file():
        raise Unreadable(f"needs its samples, {data.name}, beside it.")
    return {"": _recording(meta, files.enter_context(data.open("rb")), data.stat().st_size)}


def archive(file: IO[bytes], files: ExitStack) -> Variables:
    tar = files.enter_context(tarfile.TarFile(fileobj=file))
    members: dict[PurePosixPath, tuple[IO[bytes], int]] = {}
    for member in tar:
        check_count(len(members))
        if member.isfile() and (content := tar.extractfile(member)):
            members[PurePosixPath(member.name)] = content, member.size
    found: Variables = {}
    for path, (content, _) in members.items():
        if path.suffix == _META and not path.name.startswith("._"):  # macOS adds the latter.
            meta = _parsed(content.read(_MAX_META))
            data = path.with_name(_data_name(meta, path.stem))
            if data not in members:
                raise Unreadable(f"lacks the samples {data.name}.")
            name = str(path.with_suffix("")) if path.stem in found else path.stem
            found[name] = _recording(meta, *members[data])
    return found


def _parsed(text: str | bytes) -> dict[str, Any]:
    meta = json.loads(text)
    if not isinstance(meta, dict) or "core:datatype" not in meta.get("global", ()):
        raise Unreadable("has no global core:datatype in its SigMF metadata.")
    return meta


def _data_name(meta: dict[str, Any], stem: str) -> str:
    name = str(meta["global"].get("core:dataset", ""))
    if re.search(r"[/\\]", name) or name in (".", ".."):
        raise Unreadable(f"has the core:dataset {name!r}, which must be a file beside it.")
    return name or stem + _DATA


def _count(section: dict[str, Any], name: str, least: int = 0) -> int:
    value = section.get(f"core:{name}", least)
    if not isinstance(value, int | float) or value < least or value % 1:
        raise Unreadable(f"has core:{name} {value!r}, which must be a whole number from {least}.")
    return int(value)


def _recording(meta: dict[str, Any], file: IO[bytes], size: int) -> Stored:
    about = meta["global"]
    datatype = str(about["core:datatype"])
    form = re.fullmatch(r"([cr])(?:([iu]8)(?:_[lb]e)?|(f32|f64|[iu]16|[iu]32)_([lb])e)", datatype)
    if not form:
        raise Unreadable(
            f"has the core:datatype {datatype!r}. It must be one such as cf32_le, ci16_be or cu8."
        )
    number, is_complex = form[2] or form[3], form[1] == "c"
    dtype = np.dtype(f"{'>' if form[4] == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
    channels = _count(about, "num_channels", 1)
    step = dtype.itemsize * channels * (1 + is_complex)
    captures = meta.get("captures") or []
    headers = sorted((_count(x, "sample_start"), _count(x, "header_bytes")) for x in captures)
    offset = min([_count(about, "offset"), *(start for start, _ in headers)])
    headers = [(start - offset, skipped) for start, skipped in headers]
    samples, rest = divmod(
        size - _count(about, "trailing_bytes") - sum(n for _, n in headers), step
    )
    if rest or samples < 0:
        raise Unreadable(f"is cut short, or is not {datatype}: it ends within a sample.")
    ends = [start for start, _ in headers] + [
        _count(x, "sample_start") + _count(x, "sample_count") - _count(about, "offset")
        for x in meta.get("annotations") or []
    ]
    if max(ends, default=0) > samples:
        raise Unreadable(f"is cut short: it has {samples} samples, and describes {max(ends)}.")
    shape = (samples, channels) if channels > 1 else (samples,)

    def load() -> np.ndarray:
        digest, pieces, at = hashlib.sha512(), [], 0
        for start, skipped in [*headers, (samples, _count(about, "trailing_bytes"))]:
            pieces.append(file.read((start - at) * step))
            digest.update(pieces[-1])
            for left in range(skipped, 0, -(1 << 20)):
                digest.update(file.read(min(left, 1 << 20)))
            at = start
        if str(about.get("core:sha512") or digest.hexdigest()).lower() != digest.hexdigest():
            raise Unreadable("is damaged: its samples do not have their core:sha512.")
        values = np.frombuffer(b"".join(pieces), dtype).astype(float)
        if dtype.kind != "f":  # Full scale becomes 1.
            values = values / 2 ** (8 * dtype.itemsize - 1) - (dtype.kind == "u")
        return (joined(values[::2], values[1::2]) if is_complex else values).reshape(shape)

    return Stored(shape, is_complex, load)
