"""Warn of the keys of an evaluation that are set and have no effect."""

import warnings
from collections import defaultdict

from vfdtorch.cli.curves import Planned
from vfdtorch.cli.keys import LINK_KEYS, within
from vfdtorch.network.advice import unread_keys
from vfdtorch.studies import Study


def warn_of_unused(
    keys: list[str], curves: list[Planned], baselines: list[Planned], study: Study | None
) -> None:
    """One warning for each cause. `keys` are those that the command sets."""
    unused: dict[str, list[str]] = defaultdict(list)
    if study is not None:
        if len(curves) > 1:
            unused["beyond the first, since a study takes one link"].append("curves")
        curves, baselines = curves[:1], []
    for key in keys:
        causes = [_cause(key, x, study) for x in curves if key in x.inherited]
        if not all(causes):
            continue
        cause = causes[0] if causes else "since the curves set their own"
        shown = within(key, LINK_KEYS) and any(
            key in x.inherited and not _cause(key, x, study) for x in baselines
        )
        unused[f"except on the baselines, {cause}" if shown else cause].append(key)
    # A preset may give a key to all its curves alike, so one curve that uses a value is enough.
    for curve in curves:
        for key, value in curve.own.items():
            alike = [x for x in curves if key in x.own and x.own[key] == value]
            if all(_cause(key, x, study) for x in alike):
                unused[f"in curves, {_cause(key, curve, study)}"].append(key)
    for cause, names in unused.items():
        warnings.warn(f"{', '.join(dict.fromkeys(names))}: no effect {cause}", stacklevel=1)


def _cause(key: str, curve: Planned, study: Study | None) -> str:
    """Why a key does nothing for a curve, or an empty string if it does."""
    if study is not None and within(key, study.ignores):
        return f"under the study {study.name}"
    idle = unread_keys(curve.entry.link) | curve.replaced
    return next((f"since {cause}" for parent, cause in idle.items() if within(key, [parent])), "")
