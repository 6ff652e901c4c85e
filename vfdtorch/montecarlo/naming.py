"""Automatic labels, in the words of the command line, such as "crc (detector=told)".

Everything here works on the stored settings of a curve, so it also names curves from a folder.
"""

import inspect
from collections.abc import Iterator, Sequence
from typing import Any

from vfdtorch.core.identity import describe, differences, digest
from vfdtorch.core.labels import short_name
from vfdtorch.core.options import option_of_class
from vfdtorch.core.summary import changes
from vfdtorch.modem import psk, qam
from vfdtorch.montecarlo.corrections import CORRECTED
from vfdtorch.montecarlo.tallies import Curve
from vfdtorch.network import Link
from vfdtorch.network.parts import KINDS

Settings = dict[str, Any]

# Stored settings omit these parts and keys where they are at their defaults.
_OMITTED_PARTS = {name: describe(kind.default()) for name, kind in KINDS.items() if kind.optional}
_OMITTED_KEYS = {
    **{"relay_antennas": 1, "destination_antennas": 1, "robust": False, "noise": "gaussian"},
    **{"algorithm": "sum_product", "stop_on_syndrome": False, "draws": "host"},
}
_QAM = {2: "bpsk", 4: "qpsk", 16: "qam16", 64: "qam64"}
_IMPAIRMENTS = ("amplifier", "noise", "oscillator")
_INNER_PARTS = ("fading", *_IMPAIRMENTS)
# The keys that the name of an option stands for, beside the key of the group itself.
_STATED_BY_OPTION = {
    *("scheme.selector", "channel.fading", *(f"impairments.{x}" for x in _IMPAIRMENTS)),
    *(f"{x}.{key}" for x in ("modulation", "relay_modulation") for key in ("order", "table")),
}


def option_name(part: Any) -> str:
    """The option that selects a part, given the part's stored settings."""
    if not isinstance(part, dict):  # A function is stored as its name.
        return "same" if part is None else str(part).rpartition(".")[2]
    match part["_target_"]:
        case "vfdtorch.channel.Channel":
            return option_name(part["fading"])
        case "vfdtorch.channel.Impairments":
            names = [option_name(part[key]) for key in _IMPAIRMENTS if key in part]
            names = ["amplifier" if name == "Rapp" else name for name in names]
            return "+".join(names).replace("amplifier+impulsive", "rough") or "none"
        case "vfdtorch.modem.Constellation":
            return _QAM[part["order"]]
        case "vfdtorch.modem.Points":
            return _constellation_name(part)
    return option_of_class(part["_target_"])


def _constellation_name(part: Settings) -> str:
    order, points = part["order"], [complex(x) for x in part["table"]]
    if part == describe(psk(order)):
        return f"psk{order}"
    usual = (qam(order) if order in _QAM else psk(order)).values
    largest = max(map(abs, usual))  # A table is scaled so that its largest point has magnitude 1.
    permuted = all(any(abs(x / largest - y) < 1e-9 for y in points) for x in usual)
    return "relabelled" if permuted else "custom"


def scheme_name(settings: Settings) -> str:
    """The scheme's option. Some options fix the relay, or a key of the selector, as well."""
    selector, relay = settings["scheme"]["selector"], option_name(settings["relay"])
    name = option_name(selector)
    if name == "always" and relay in ("joint", "amplify"):
        return relay
    return "llr_joint" if name == "llr_threshold" and selector.get("llr") == "joint" else name


def default_label(link: Link) -> str:
    """The label of a link that was given none: its scheme, as on the command line."""
    selector, relay = (describe(x, weights=False) for x in (link.selector, link.relay))
    return scheme_name({"scheme": {"selector": selector}, "relay": relay})


def part_name(part: Any) -> str:
    """A part in a grid: its option, followed by the arguments that are not at their defaults.

    Examples:
        >>> from vfdtorch.channel import Channel, Rician
        >>> part_name(qam(16)), part_name(Channel(fading=Rician(9)))
        ('qam16', 'rician(k_factor=9.0)')
    """
    settings = describe(part, weights=False)
    if not isinstance(settings, dict):
        return option_name(settings)
    if not settings["_target_"].startswith("vfdtorch."):
        return changes(part).removesuffix("()")
    name, arguments = option_name(settings), list(_changed_arguments(part))
    if name in (*_QAM.values(), f"psk{settings.get('order')}") or not arguments:
        return name
    return f"{name}({', '.join(arguments)})"


def _changed_arguments(part: Any) -> Iterator[str]:
    settings = describe(part, weights=False)
    if not isinstance(settings, dict):
        return
    for name, parameter in inspect.signature(type(part)).parameters.items():
        if name in _INNER_PARTS and isinstance(settings.get(name), dict):
            yield from _changed_arguments(getattr(part, name))
        elif name in settings and settings[name] != describe(parameter.default, weights=False):
            yield f"{name}={value_text(name, settings[name])}"


def value_text(key: str, value: Any) -> str:
    """A stored value as one would type it for the dotted `key`."""
    name = key.rpartition(".")[2]
    value = _OMITTED_KEYS.get(name) if value is None else value
    if name == "importance_sampling":  # It is stored as the revision of the proposal.
        value = value if value and value != 1 else bool(value)
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if name == "table":
        return digest(value)[:8]
    if isinstance(value, list):
        return f"[{','.join(value_text(key, x) for x in value)}]"
    if name in ("generators", "feedback") and isinstance(value, int):
        return f"{value:o}"
    if isinstance(value, dict) and "_target_" in value:
        return option_name(value)
    return option_of_class(value) if isinstance(value, str) else str(value)


def distinct_label(curve: Curve, namesakes: Sequence[Curve]) -> str:
    """The curve's label, followed by its settings that differ among the curves with that label."""
    own, values = _OMITTED_PARTS | curve.settings, {}
    for other in (_OMITTED_PARTS | x.settings for x in namesakes):
        found = differences(own, other)
        # A link's corrections follow from its settings, unless an earlier release ran it.
        for key, value, _ in [x for x in found if not x[0].startswith(CORRECTED)] or found:
            group = key.partition(".")[0]
            by_option = key in KINDS or key in _STATED_BY_OPTION
            if by_option and (name := _option(own, group)) != _option(other, group):
                values[group] = name
            elif key != "slots":  # It follows from the protocol.
                values[key.replace("accumulator.period", "doping")] = value_text(key, value)
    if values.get("relay") == "amplify" == scheme_name(own):  # Only the scheme selects this relay.
        values["scheme"] = values.pop("relay")
    return _with(curve.label, [f"{short_name(x, values)}={values[x]}" for x in sorted(values)])


def _option(settings: Settings, group: str) -> str:
    return scheme_name(settings) if group == "scheme" else option_name(settings[group])


def class_labels(curve: Curve, namesakes: Sequence[Curve]) -> list[str]:
    """The labels, with class names, that earlier releases gave this curve. Scripts may use them."""
    values = {
        key: _class_text(key, value)
        for other in namesakes
        for key, value, _ in differences(curve.settings, other.settings)
        if key != "slots"
    }
    parts = [f"{key.rpartition('.')[2]}={values[key]}" for key in sorted(values)]
    unlabelled = "scheme" in curve.settings and curve.label == scheme_name(curve.settings)
    return [_with(x, parts) for x in (curve.label, *[curve.scheme] * unlabelled)]


def _class_text(key: str, value: Any) -> Any:
    if value is None and ("." not in key or key.endswith("_antennas")):
        return 1 if "." in key else "default"
    value = value.get("_target_", value) if isinstance(value, dict) else value
    return value.rpartition(".")[2] if isinstance(value, str) else value


def _with(label: str, parts: list[str]) -> str:
    return f"{label} ({', '.join(parts)})" if parts else label
