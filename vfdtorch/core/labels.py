"""Settings inside a curve's label, as in "crc (inter_relay=1, passes=2)"."""

from collections.abc import Iterable
from typing import Any


def short_name(key: str, keys: Iterable[str]) -> str:
    """The last part of a dotted key, unless another of `keys` ends alike."""
    last = key.rpartition(".")[2]
    return last if all(x == key or x.rpartition(".")[2] != last for x in keys) else key


def written(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def without(label: str, key: str, value: Any) -> str:
    """The label less one setting, in whichever way that is written.

    Examples:
        >>> without("crc (inter_relay=1.0, passes=2)", "channel.inter_relay", 1.0)
        'crc (passes=2)'
    """
    names, values = (key, key.rpartition(".")[2]), (written(value), str(value))
    for setting in (f"{name}={text}" for name in names for text in values):
        places = {f" ({setting})": "", f"({setting}, ": "(", f", {setting})": ")"}
        for old, new in (places | {f", {setting}, ": ", "}).items():
            label = label.replace(old, new)
    return label
