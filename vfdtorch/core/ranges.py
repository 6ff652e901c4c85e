"""Ranges written as start:step:stop."""

import re
from decimal import Decimal
from typing import Any

from vfdtorch.core.checks import SettingError

_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*"
_RANGE = re.compile(rf"{_NUMBER}(:{_NUMBER})+")
_MOST_VALUES = 1000


def is_range(value: Any) -> bool:
    return isinstance(value, str) and _RANGE.fullmatch(value) is not None


def expanded(key: str, values: Any) -> list[Any]:
    """A value or a list of them as a list, with each range written out. The stop is included.

    Examples:
        >>> expanded("snr_db", ["0:0.1:0.3", 5, "8:10"])
        [0.0, 0.1, 0.2, 0.3, 5, 8, 9, 10]
    """
    listed = values if isinstance(values, list | tuple) else [values]
    return [x for value in listed for x in (_steps(key, value) if is_range(value) else [value])]


def _steps(key: str, text: str) -> list[int] | list[float]:
    start, *middle, stop = parts = [Decimal(x) for x in text.split(":")]
    step = middle[0] if middle else Decimal(1)
    if len(middle) > 1 or not step or (stop - start) / step < 0:
        raise SettingError(key, text, "must be start:step:stop, with steps towards the stop.")
    count = int((stop - start) / step) + 1
    if count == 1 and start != stop:
        raise SettingError(key, text, "steps past its stop at once. Write start:step:stop.")
    if count > _MOST_VALUES:
        raise SettingError(key, text, f"has more than {_MOST_VALUES} values.")
    values = [start + i * step for i in range(count)]
    whole = all(x == x.to_integral_value() for x in parts)
    return [int(x) for x in values] if whole else [float(x) for x in values]
