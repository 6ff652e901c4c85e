"""The errors, the warnings and the keys without effect that the parts of a link report."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from vfdtorch.core.backend import on_host
from vfdtorch.core.checkpoints import has_shipped_weights
from vfdtorch.core.checks import InputError
from vfdtorch.core.counts import counting
from vfdtorch.core.identity import describe, differences, is_ours
from vfdtorch.core.part import Need, Trait, needs, provides, stated
from vfdtorch.core.seeding import seeded_globals
from vfdtorch.core.summary import summary
from vfdtorch.core.tensors import power
from vfdtorch.network.parts import KINDS, checked_part, key_of

# Pretrained weights cover a range of SNRs, and these keys only shift the SNRs of single hops.
_LEVELS = ("inter_relay", "source_relay_db", "relay_destination_db", "geometry")
_PROBE_RUNS, _PROBE_SNR_DB = 8, 50.0
_OFF_POINTS = 0.01  # The median squared distance from the nearest point.


def _parts(link: Any) -> Iterator[tuple[str, Any]]:
    return ((name, link.part(name)) for name in KINDS if link.part(name) is not None)


def check_together(link: Any) -> None:
    """Raise a one-line InputError if the parts of the link cannot work together."""
    linear = provides(link.relay, Trait.LINEAR) and provides(link.selector, Trait.FORWARDS_ALL)
    if needs(link.destination, Need.RELAY_GAINS) and not linear:
        name = type(link.destination).__name__
        raise InputError(f"the destination {name} needs scheme=amplify, which forwards everything")
    for name, part in _parts(link):
        if needs(part, Need.OFDM) and not provides(link.waveform, Trait.OFDM):
            raise InputError(f"{key_of(name)}: {summary(part)} needs waveform=ofdm")
        if cause := stated(part, "refusal")(link):
            raise InputError(cause)


def cautions(link: Any) -> Iterator[str]:
    """What a user should know before reading this link's curve."""
    for name, part in _parts(link):
        yield from stated(part, "cautions")(link)
        yield from _of_shipped_weights(link, name, part)
    if link.has_relay and needs(link.destination, Need.RELAY_POINTS):
        yield from _of_relays_points(link)


def data_files(link: Any) -> dict[str, str]:
    """The names of the files that its parts were made from, by the digest of their content."""
    return {k: x for _, part in _parts(link) for k, x in getattr(part, "data_files", {}).items()}


def cautions_on_data(link: Any) -> Iterator[str]:
    """The warnings of those parts that were built from data files."""
    for _, part in _parts(link):
        if getattr(part, "data_files", None):
            yield from stated(part, "cautions")(link)


def unread_keys(link: Any) -> dict[str, str]:
    """Why each of these dotted keys, and any key below it, cannot change this link's counts."""
    unread: dict[str, str] = {}
    for name, part in _parts(link):
        for key, cause in stated(part, "unread_keys")(link).items():
            unread.setdefault((key_of(name) + key).rstrip(".") if key[0] == "." else key, cause)
    return unread


def _of_shipped_weights(link: Any, name: str, part: Any) -> Iterator[str]:
    if not isinstance(part, torch.nn.Module) or not has_shipped_weights(part):
        return
    keys = [
        key
        for other, met in stated(part, "trained_on")(link).items()
        for key, _, _ in differences(
            describe(checked_part(other, met)), describe(link.part(other)), other
        )
        if key.removeprefix("channel.") not in _LEVELS
    ]
    if keys:
        yield (
            f"the pretrained weights of {type(part).__name__} were trained on a link with "
            f"another {', '.join(keys)}. Train on this one for its best result."
        )


def _of_relays_points(link: Any) -> Iterator[str]:
    destination, relay = (type(link.part(x)).__name__ for x in ("destination", "relay"))
    if provides(link.relay, Trait.LINEAR):
        yield (
            f"the destination {destination} expects constellation points from the relay, and an "
            "amplifying relay sends none. It needs destination=lmmse."
        )
        return
    offers = needs(link.selector, Need.TRUE_BITS) and not is_ours(type(link.selector))
    if offers or not is_ours(type(link.part("relay"))):
        with suppress(Exception):  # The simulation itself will say what is wrong.
            if (gap := _distance_from_points(link)) > _OFF_POINTS:
                yield (
                    f"the relay {relay} sends values whose squared distance from the constellation "
                    f"that receivers assume is about {gap:.2g}. Set power.relay_db for another "
                    "power, and relay_modulation for another constellation."
                )


@torch.no_grad()
@on_host()
def _distance_from_points(link: Any) -> float:
    """The median squared distance of the relay's signal from the nearest constellation point.

    It is measured on a copy of the link, in the first frame and at a high SNR, where the relay
    decodes without error.
    """
    probe = copy.deepcopy(link).cpu().eval()
    probe = probe.with_parts(impairments=None, power=None, waveform=probe.waveform)
    with seeded_globals(np.random.default_rng(0), torch.device("cpu")), counting(_PROBE_RUNS):
        draws = probe.draw(_PROBE_SNR_DB, _PROBE_RUNS)
        relayed = probe.run_relays(draws, probe.transmit(draws))
    sent = relayed.signal[:, 0][relayed.sent[:, 0]]
    return power(sent[:, None] - probe.at_relays("modulation").points).amin(-1).median().item()
