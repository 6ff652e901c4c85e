"""The task of a link, which is the hash of its settings, and the warnings before a simulation."""

import secrets
import warnings
from typing import Any

from vfdtorch.core.checkpoints import shipped_weights
from vfdtorch.core.identity import Spec, describe, digest, is_untrained, spec_of
from vfdtorch.core.part import STAGES, overrides
from vfdtorch.montecarlo.corrections import CORRECTED, corrections_of
from vfdtorch.montecarlo.importance import PROPOSAL_REVISION
from vfdtorch.montecarlo.sweep import Sweep
from vfdtorch.montecarlo.tallies import OPAQUE, UNLISTED, unreadable
from vfdtorch.network import Link
from vfdtorch.network.advice import cautions, unread_keys
from vfdtorch.network.link import DERIVED
from vfdtorch.network.parts import KINDS, PARTS, key_of, stage_of
from vfdtorch.network.settings import changed_settings

# Raising it changes every hash. A correction of some links belongs in `corrections.py`.
MODEL_REVISION = 1
_MAX_BLOCK_RUNS = 128
_MAX_BLOCK_BITS = 1 << 25


def block_runs(link: Link) -> int:
    """Smaller blocks for very long runs keep the memory bounded."""
    return max(1, min(_MAX_BLOCK_RUNS, _MAX_BLOCK_BITS // (link.frames * link.code.coded_bits)))


def warn_of_unread(links: list[Link]) -> None:
    """Name each setting that departs from its default, and that none of these links reads."""
    unread = [unread_keys(link) for link in links]
    found: dict[str, dict[str, None]] = {}
    for link, causes in zip(links, unread, strict=True):
        for key, cause in causes.items():
            changed = changed_settings(link, key)
            readers = (x for x, own in zip(links, unread, strict=True) if key not in own)
            if changed and all(changed_settings(x, key) != changed for x in readers):
                found.setdefault(cause, {})[key] = None
    for cause, keys in found.items():
        warnings.warn(f"{', '.join(keys)}: no effect since {cause}", stacklevel=3)


def _specs(link: Link) -> dict[str, Spec]:
    specs = {part: spec_of(getattr(link, part), key_of(part)) for part in PARTS}
    return specs | {"link": spec_of(link, "link", apart_from=(*PARTS, *DERIVED))}


class Task:
    """A link, with a snapshot of its parts' settings at the time the task was made."""

    def __init__(self, link: Link) -> None:
        self.link, self.specs = link, _specs(link)
        self.built_in = all(spec.built_in for spec in self.specs.values())
        self.opaque = {key: x for spec in self.specs.values() for key, x in spec.opaque.items()}
        # If a part holds an object that cannot be hashed, a change to it would go unnoticed. A
        # random value then makes the task unique, so its counts are never resumed or merged.
        self._nonce = secrets.token_hex(8) if self.opaque else ""
        self._warned: set[str] = set()

    def settings(self, runs_per_block: int, sweep: Sweep, draws: str = "host") -> dict[str, Any]:
        """Everything that decides a curve's counts, under the names of the config's keys."""
        listed = {part: x.settings for part, x in self.specs.items() if x.settings is not None}
        for part, kind in KINDS.items():
            if kind.optional and listed.get(part) == describe(kind.default()):
                listed.pop(part, None)
        if "protocol" in listed:
            listed["slots"] = self.link.timetable.slots
        proposal = {"importance_sampling": PROPOSAL_REVISION} if sweep.importance_sampling else {}
        drawn = {} if draws == "host" else {"draws": draws}
        found = {
            "revision": MODEL_REVISION,
            "scheme": {"selector": listed.pop("selector")},
            **listed,
            "sweep": {"block_runs": runs_per_block, **proposal, **drawn},
        }
        if corrections := corrections_of(self.link, sweep.importance_sampling):
            found[CORRECTED] = corrections
        if unlisted := {key: x for spec in self.specs.values() for key, x in spec.unlisted.items()}:
            found[UNLISTED] = unlisted
        if self.opaque:
            found[OPAQUE] = {"types": self.opaque, "nonce": self._nonce}
        return found

    def stage_keys(self) -> dict[str, str]:
        """Two tasks get the same result from a stage if they have the same key for it."""
        shares = self.specs["link"].built_in  # A subclass's stage may read any part.
        first = {x: stage_of(x, getattr(self.link, x, None)) * shares for x in self.specs}
        return {
            stage: digest(
                [self._nonce, {k: x.digest for k, x in self.specs.items() if first[k] <= i}]
            )
            for i, stage in enumerate(STAGES)
        }

    def warn_of_state(self) -> None:
        """Name the parts that have changed since the task was made."""
        if self.built_in:
            return
        for part, spec in _specs(self.link).items():
            if spec.digest != self.specs[part].digest and part not in self._warned:
                self._warned.add(part)
                name = type(getattr(self.link, part, self.link)).__name__
                warnings.warn(
                    f"the {part} {name} keeps state between calls. If that affects its output, its "
                    "counts depend on the order of the blocks, and will not repeat. A selector "
                    "finds its place in the run in seen.slot.",
                    stacklevel=1,
                )

    def warn_of_what_is_ignored(self, label: str) -> None:
        for method in ("forward", "draw"):
            if overrides(self.link, Link, method):
                warnings.warn(
                    f"{type(self.link).__name__}.{method} has no effect on a simulation. "
                    "Override one of the methods that it calls: fades, gains, draw_around, "
                    "transmit, run_relays or receive.",
                    stacklevel=1,
                )
        for caution in cautions(self.link):
            warnings.warn(caution, stacklevel=1)
        for key, kind in self.opaque.items():
            warnings.warn(
                f"{label} cannot be resumed or merged: {unreadable(key, kind)}", stacklevel=1
            )

    def warn_of_untrained_parts(self) -> None:
        for module in self.link.modules():
            if is_untrained(module):
                advice = "Give it a checkpoint, or in Python call vfdtorch.load_weights on it"
                if shipped_weights(module) is not None:
                    advice += ", which without a path loads pretrained weights"
                warnings.warn(f"{type(module).__name__} is untrained. {advice}.", stacklevel=1)
