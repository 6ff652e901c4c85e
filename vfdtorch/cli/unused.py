"""Warn of the keys of an evaluation that are set and have no effect."""

import warnings
from collections import defaultdict

from vfdtorch.cli.curves import Planned
from vfdtorch.cli.keys import LINK_KEYS, within
from vfdtorch.network import Link
from vfdtorch.network.combinations import reads_relaying
from vfdtorch.relay import Direct, LearnedThreshold, NeuralSelector, Perfect
from vfdtorch.studies import Study

_RECEIVING = (
    "channel.relay_antennas",
    "protocol.self_interference_db",
    "relay",
    "scheme.relay",
    "channel.inter_relay",
    "channel.source_relay_db",
)
_FORWARDING = (
    *("channel.relay_destination_db", "channel.geometry"),
    *("destination.silence_prior", "destination.error_prior", "destination.em_steps"),
)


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
    idle = _idle_keys(curve.entry.link)
    if curve.brings_relay:
        idle.append((("relay",), "this scheme brings its own relay, whose keys are scheme.relay.*"))
    if curve.brings_destination:
        idle.append(
            (("destination",), "this scheme brings its own, with the keys scheme.destination.*")
        )
    elif reads_relaying(curve.entry.link.destination):
        idle.append((("scheme.destination",), "the chosen destination replaces it"))
    return next((f"since {cause}" for parents, cause in idle if within(key, parents)), "")


def _idle_keys(link: Link) -> list[tuple[tuple[str, ...], str]]:
    """Classes are matched exactly, since a user's subclass may read more."""
    selector = link.selector
    idle: list[tuple[tuple[str, ...], str]] = []
    if type(selector) is Direct:
        idle.append(((*_RECEIVING, *_FORWARDING), "the scheme direct has no relay"))
    if type(selector) is Perfect:
        idle.append((_RECEIVING, "a perfect relay sends the true frame, whatever it hears"))
    if type(selector) is NeuralSelector and selector.architecture == "mlp":
        idle.append((("scheme.selector.kernel_size",), "only architecture=conv has a kernel"))
    if type(selector) is LearnedThreshold:
        idle.append((("scheme.selector.epsilon",), "the trained weights replace it"))
        if not selector.state_dependent:
            idle.append((("scheme.selector.hidden",), "state_dependent=false has no network"))
    if link.channel.pilots is None and not link.channel.pilot_groups(1):
        idle.append((("estimator",), "this channel's gains are known: set channel.pilots"))
    if all(getattr(x, "passes", 1) == 1 for x in (link.relay, link.destination)):
        idle.append((("estimator.uses_decoder",), "no receiver makes a second pass"))
    if link.protocol.relays == 1:
        idle.append((("channel.inter_relay", "relay.interference"), "this protocol has one relay"))
    if link.frames == 1:
        idle.append((("channel.inter_relay", "relay.interference"), "only one frame is relayed"))
    if link.channel.inter_relay == 0:
        idle.append((("relay.interference",), "the relays do not hear each other"))
    if link.channel.geometry is not None:
        gains = ("channel.source_relay_db", "channel.relay_destination_db")
        idle.append((gains, "channel.geometry replaces the gains"))
    return idle
