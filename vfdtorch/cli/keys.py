"""The config's groups and kinds of keys, and access to it by dotted keys."""

from collections.abc import Iterable
from typing import Any

GROUPS = (
    *("scheme", "destination", "relay", "channel", "code", "modulation"),
    *("impairments", "detector", "estimator", "protocol", "waveform"),
    *("relay_modulation", "relay_detector", "relay_estimator"),
)
NAMED_GROUPS = ("scheme", "destination")  # Their names go into the results table.
LINK_KEYS = (*GROUPS, "power", "frames")
# The keys whose value an option's name states. A curve that chooses the option keeps that value.
NAMED_BY_OPTION = {
    "modulation.order": ("bpsk", "qpsk", "psk8", "qam16", "qam64"),
    "relay_modulation.order": ("bpsk", "qpsk", "psk8", "qam16", "qam64"),
    "scheme.selector.llr": ("llr_joint",),
    "impairments.amplifier": ("amplifier", "rough"),
    "impairments.noise": ("impulsive", "heavy_tailed", "rough"),
    "impairments.oscillator": ("oscillator",),
    "channel.fading": ("rayleigh",),
}

# These go by the last part of a key, and so hold for every part that has such a key.
INPUT_PATHS = ("checkpoint", "ckpt_path", "inputs", "style", "input", "output", "file")
PATHS = (*INPUT_PATHS, "output_dir", "dir", "default_root_dir", "save_dir")
LABELS = ("label", "reference", "name", "labels", "pick", "xlabel")
VARIABLES = ("variable", "input_variable", "output_variable")
TEXTS = (
    *(*PATHS, *LABELS, *VARIABLES, *GROUPS),
    *("experiment", "baselines", "encoding", "subdir", "partition"),
)

ABSENT: Any = object()


def select(values: Any, dotted: str) -> Any:
    """The value at a dotted key, or ABSENT."""
    for name in dotted.split("."):
        values = values.get(name, ABSENT) if isinstance(values, dict) else ABSENT
    return values


def within(dotted: str, parents: Iterable[str]) -> bool:
    """Whether a key is one of `parents`, or lies below one."""
    return any(f"{dotted}.".startswith(f"{parent}.") for parent in parents)


def flattened(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted key. A mapping with a `_target_` is a whole part, and stays one value."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        nested = isinstance(value, dict) and "_target_" not in value
        found |= flattened(value, f"{prefix}{name}.") if nested else {f"{prefix}{name}": value}
    return found


def changed_keys(values: dict[str, Any], defaults: dict[str, Any], prefix: str = "") -> list[str]:
    """Where `values` departs from `defaults`. A part of another class counts as one key."""
    keys = []
    for name, value in values.items():
        default = defaults.get(name, ABSENT)
        mappings = isinstance(value, dict) and isinstance(default, dict)
        if mappings and value.get("_target_") == default.get("_target_"):
            keys += changed_keys(value, default, f"{prefix}{name}.")
        elif value != default:
            keys.append(f"{prefix}{name}")
    return keys
