"""Checks on settings, with errors that name the key, the value and what is allowed."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """A mistake in what the user gave. The command line prints it without a traceback."""


class SettingError(InputError):
    """One setting has a value that is not allowed."""

    def __init__(self, key: str, value: object, problem: str) -> None:
        super().__init__(key, value, problem)
        self.key, self.value, self.problem = key, value, problem

    def __str__(self) -> str:
        shown = "null" if self.value is None else repr(self.value)
        if len(shown) > 200:
            shown = shown[:197] + "..."
        return f"{self.key}={shown}: {self.problem}"

    def under(self, prefix: str) -> "SettingError":
        """The same error, for a key that lives below `prefix`."""
        return SettingError(f"{prefix}.{self.key}".lstrip("."), self.value, self.problem)


def nearest(name: object, options: Iterable[object]) -> str:
    """A hint for a typo, or an empty string if no option is close."""
    close = difflib.get_close_matches(str(name).lower(), [str(o) for o in options], n=1)
    return f" Did you mean '{close[0]}'?" if close else ""


def choice(key: str, value: Any, options: Iterable[Any]) -> Any:
    allowed = list(options)
    if value not in allowed:
        listed = ", ".join(map(str, allowed))
        hint = nearest(value, allowed) if isinstance(value, str) else ""
        raise SettingError(key, value, f"must be one of {listed}.{hint}")
    return value


def _unwrapped(value: Any) -> Any:
    """The number in a tensor or an array of one element. A float32 0.1 counts as 0.1."""
    if isinstance(value, Real) or getattr(value, "shape", None) not in ((), (1,)):
        return value
    x = value.item()
    return float(f"{x:.7g}") if str(value.dtype).endswith("float32") else x


def integer(key: str, value: Any, low: int, high: int) -> int:
    """An integer in [low, high], which may be given as 1e4 or as a tensor."""
    x = _unwrapped(value)
    whole = isinstance(x, Integral) or (isinstance(x, Real) and float(x).is_integer())
    if isinstance(x, bool) or not whole or not low <= int(x) <= high:
        raise SettingError(key, value, f"must be an integer from {low} to {high}.")
    return int(x)


def flag(key: str, value: Any) -> Any:
    """True or false. Text is refused, since "false" would count as true."""
    return choice(key, _unwrapped(value), (False, True))


def number(key: str, value: Any, low: float, high: float = math.inf, above: bool = False) -> float:
    """A finite number in [low, high], or in (low, high] with `above`."""
    if isinstance(given := _unwrapped(value), Real) and not isinstance(given, bool):
        x = float(given)
        if math.isfinite(x) and low <= x <= high and not (above and x == low):
            return x + 0.0  # Turns -0.0 into 0.0, so that both name the same task.
    bound = f"above {low:g}" if above else f"of at least {low:g}"
    if high < math.inf:
        bound += f" and at most {high:g}"
    raise SettingError(key, value, f"must be a finite number {bound}.")
