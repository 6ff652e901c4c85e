"""The links that the shipped weights were trained on."""

import warnings
from typing import Any

from torch import nn

from vfdtorch.channel import Channel, Impairments, Impulsive, MobileChannel, Rapp
from vfdtorch.core.checkpoints import has_shipped_weights
from vfdtorch.core.describe import describe, differences
from vfdtorch.modem.constellation import usual
from vfdtorch.network import Link, TwoPath

# The weights met all SNRs, and these keys only move the SNRs of single hops.
_LEVELS = ("inter_relay", "source_relay_db", "relay_destination_db", "geometry")


def _home(part: str, link: Link) -> dict[str, Any]:
    if part == "detector":
        rough = Impairments(Rapp(), Impulsive())
        return {"impairments": rough, "modulation": usual(link.modulation.order)}
    plain = {"impairments": Impairments(), "modulation": usual(4)}
    if part == "estimator":
        return plain | {"channel": MobileChannel()}
    return plain | {"channel": Channel(), "protocol": TwoPath()}


def warn_of_unlike_link(link: Link) -> None:
    for part in ("selector", "detector", "estimator"):
        module: nn.Module = link.part(part)
        if not has_shipped_weights(module):
            continue
        keys = [
            key
            for name, trained_on in _home(part, link).items()
            for key, _, _ in differences(describe(trained_on), describe(link.part(name)), name)
            if key.removeprefix("channel.") not in _LEVELS
        ]
        if keys:
            warnings.warn(
                f"the shipped weights of {type(module).__name__} were trained on a link with "
                f"another {', '.join(keys)}. Train on this one for its best result.",
                stacklevel=1,
            )
