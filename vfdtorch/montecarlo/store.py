"""A results folder: the curves in a manifest, and their blocks in a log that only grows."""

import json
import os
import warnings
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from vfdtorch.core.checks import InputError
from vfdtorch.core.files import make_folder, write_whole, writing
from vfdtorch.core.identity import differences
from vfdtorch.montecarlo.corrections import CAUSES, CORRECTED
from vfdtorch.montecarlo.records import Results
from vfdtorch.montecarlo.tallies import OPAQUE, UNLISTED, Block, Curve, unreadable

# Format 2 has no `rates` and no `data_files` in the manifest.
# Format 1 also lacks `formerly`, `over` and own counts.
STORE_FORMAT = 3
MANIFEST, LOG = "manifest.json", "blocks.log"


class _Manifest(NamedTuple):
    """The contents of manifest.json.

    `inspected` holds the tasks whose hash also covers the functions, objects and base classes that
    their parts use. Release 1 did not record those. `formerly` maps a task of release 1, as the log
    names it, to the task that continues it.
    """

    seed: int
    curves: list[Curve]
    inspected: set[str]
    formerly: dict[str, str]


def load_results(folder: str | Path) -> Results:
    """Read the stored counts of a simulation.

    Args:
        folder: The `output_dir` of `simulate` or of `vfdtorch evaluate`.

    Returns:
        The counts of every stored curve at every SNR, as `simulate` returns them.

    Examples:
        >>> import tempfile
        >>> from vfdtorch import Link, Sweep, rows_of, simulate
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     results = simulate(Link(frames=2), Sweep([6], max_runs=16), output_dir=folder)
        ...     rows_of(load_results(folder)) == rows_of(results)
        True
    """
    folder = Path(folder).expanduser()
    manifest = _read_manifest(folder)
    results = Results(manifest.curves)
    _read_log(folder, results, manifest.formerly)
    return results


class Store:
    """The one writer of a folder. Opening it adds what is stored there to `results`."""

    def __init__(self, folder: Path, results: Results, seed: int) -> None:
        self.folder, self._results, self._seed = folder, results, seed
        self._log: BinaryIO

    def __enter__(self) -> "Store":
        make_folder(self.folder)
        self._lock = FileLock(self.folder / ".lock")
        with writing(self.folder):
            try:
                self._lock.acquire(timeout=0)
            except Timeout:
                raise InputError(
                    f"another process is writing to {self.folder}. "
                    "Wait for it, or choose another output_dir."
                ) from None
        try:
            self._open()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._log.close()
        self._lock.release()

    def _open(self) -> None:
        folder, results = self.folder, self._results
        inspected, formerly = {curve.task for curve in results.named_curves}, {}
        if (folder / MANIFEST).exists():
            stored = _read_manifest(folder)
            if not (folder / LOG).exists() or (folder / LOG).stat().st_size:
                formerly = stored.formerly | self._successors(stored)
                kept = [curve for curve in stored.curves if curve.task not in formerly]
                self._check_same_physics(stored.seed, kept)
                results.add_other_curves(kept)
                _read_log(folder, results, formerly)
                inspected |= stored.inspected
        elif taken := [name for name in (LOG, "results.csv") if (folder / name).exists()]:
            raise InputError(
                f"{folder} holds a {taken[0]} but no {MANIFEST}, so it cannot be continued. "
                "Choose another output_dir."
            )
        curves = [
            {
                key: getattr(curve, key)
                for key in ("task", "label", "scheme", "destination", "settings", "over", "rates")
            }
            | ({"data_files": curve.data_files} if curve.data_files else {})
            for curve in results.named_curves
        ]
        manifest = {"format": STORE_FORMAT, "seed": self._seed, "curves": curves}
        manifest |= {"inspected": sorted(inspected), "formerly": formerly}
        write_whole(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")
        with writing(folder / LOG):
            self._log = (folder / LOG).open("a+b", buffering=0)
            if self._log.tell():
                self._log.seek(-1, os.SEEK_END)
                if self._log.read(1) != b"\n":
                    self._log.write(_TORN)

    def _successors(self, stored: _Manifest) -> dict[str, str]:
        """Map each stored task of release 1 to the present one with the same recorded settings."""
        found, asked = {}, self._results.named_curves
        for old in stored.curves:
            alike = {curve.task for curve in asked if _listed(curve) == old.settings}
            if old.task not in stored.inspected | alike and len(alike) == 1:
                found[old.task] = alike.pop()
                warnings.warn(
                    f"{self.folder} has no record of the functions, objects and base classes that "
                    f"{old.label} used. They are taken to be unchanged, and are recorded now.",
                    stacklevel=1,
                )
        return found

    def _check_same_physics(self, seed: int, stored: list[Curve]) -> None:
        """Refuse to continue a folder with changed settings. Curves may be added or left out."""
        asked = self._results.curves
        gone = [c for c in stored if c.task not in {x.task for x in asked}]
        new = [c for c in asked if c.task not in {x.task for x in stored}]
        changes = [differences(old.settings, now.settings) for old in gone for now in new]
        for curve in new:
            if OPAQUE in curve.settings and any(_listed(x) == _listed(curve) for x in gone):
                cause = unreadable(*next(iter(curve.settings[OPAQUE]["types"].items())))
                raise InputError(f"{self.folder} cannot be continued: {cause}")
        if seed != self._seed:
            changes = [[("seed", seed, self._seed)]]
        if changes:
            key, before, now = min(changes, key=len)[0]
            if key == CORRECTED:
                causes = " and ".join(CAUSES.get(x, x) for x in now or before)
                raise InputError(
                    f"{self.folder} holds counts from before {causes} was corrected. They still "
                    "open in `report`, but cannot be added to. Choose another output_dir."
                )
            if key.startswith(UNLISTED):
                key = key.removeprefix(f"{UNLISTED}.") if key != UNLISTED else min(before or now)
                raise InputError(
                    f"{self.folder} holds results of another {key}: its code or content differs. "
                    "Nothing was changed. Choose another output_dir."
                )
            if key == "sweep.importance_sampling":
                before, now = (f"true (revision {x})" if x else "false" for x in (before, now))
            before, now = ("null" if x is None else x for x in (before, now))
            raise InputError(
                f"{self.folder} holds results with {key}={before}, but this command has "
                f"{key}={now}. Nothing was changed. Choose another output_dir."
            )

    def append(self, blocks: Sequence[Block]) -> None:
        data = b"".join(map(_encode, blocks))
        with writing(self.folder / LOG):
            while data:
                data = data[self._log.write(data) :]


def _listed(curve: Curve) -> dict[str, Any]:
    return {key: x for key, x in curve.settings.items() if key not in (UNLISTED, OPAQUE)}


# Ends a line that a crash left half written, so that it is not taken for damage.
_TORN = b" torn\n"


def _encode(block: Block) -> bytes:
    weights = None if block.weights is None else block.weights.tolist()
    head = [block.task, block.seed, block.snr_db, block.index, block.runs]
    body = [block.failed.tolist(), weights, block.shares, block.counts]
    text = json.dumps([*head, *body], separators=(",", ":"))
    return f"{zlib.crc32(text.encode()):08x} {text}\n".encode()


def _decode(line: bytes) -> Block | None:
    checksum, _, text = line.rstrip(b"\r\n").partition(b" ")
    if not text or checksum != b"%08x" % zlib.crc32(text):
        return None
    task, seed, snr_db, index, runs, failed, weights, shares, *counts = json.loads(text)
    listed = np.array(failed, dtype=np.int32), None if weights is None else np.array(weights)
    return Block(task, seed, snr_db, index, runs, *listed, tuple(shares), *counts)


def _read_log(folder: Path, results: Results, formerly: dict[str, str]) -> None:
    if not (folder / LOG).exists():
        return
    tasks, damaged = {curve.task for curve in results.curves}, 0
    with (folder / LOG).open("rb") as log:
        for line in log:
            block = _decode(line) if line.endswith(b"\n") else None
            if block is not None and block.task in formerly:
                results.add(replace(block, task=formerly[block.task]))
            elif block is not None and block.task in tasks:
                results.add(block)
            elif line.endswith(b"\n") and not line.endswith(_TORN):
                damaged += 1
    if damaged:
        warnings.warn(
            f"{folder / LOG} has {damaged} damaged line(s), which are not counted. "
            "The evaluation's own command simulates those blocks again.",
            stacklevel=1,
        )


def _read_manifest(folder: Path) -> _Manifest:
    path = folder / MANIFEST
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        if manifest["format"] not in range(1, STORE_FORMAT + 1):
            raise InputError(
                f"{path} has format {manifest['format']}, and this release reads up to "
                f"{STORE_FORMAT}. Upgrade vfdtorch."
            )
        tasks = [entry.pop("task") for entry in manifest["curves"]]
        curves = [Curve(**entry) for entry in manifest["curves"]]
        if tasks != [curve.task for curve in curves]:
            raise ValueError("its settings no longer match their digests")
        inspected, formerly = set(manifest.get("inspected", ())), manifest.get("formerly", {})
        return _Manifest(manifest["seed"], curves, inspected, formerly)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Nothing was changed.") from None
