"""What the names of columns and variables say."""

import re
import unicodedata
from collections.abc import Iterable

_PARTS = (
    ("i", "q"),
    ("re", "im"),
    ("real", "imag"),
    ("real", "imaginary"),
    ("inphase", "quadrature"),
    ("r", "i"),
)
_FILLERS = {"part", "component", "data", "value", "values", "samples", "signal", "sig", "iq"}
_AXES = {"t", "n", "k", "i", "id", "idx", "index", "no", "nr", "row", "sample", "snapshot"}
_AXES |= {"time", "times", "timestamp", "date", "datetime", "seconds", "unnamed"}
_AXIS_FILLERS = {"number", "num", "stamp", "s", "ms", "us", "ns", "sec", "0"}
_POLAR = {"mag", "magnitude", "abs", "amp", "amplitude", "phase", "angle", "arg", "db", "deg"}
_ROLES = {"input": {"input", "in", "x", "tx"}, "output": {"output", "out", "y", "rx"}}


def words(name: str) -> list[str]:
    """Split a name into lower-case words, and drop its unit.

    Examples:
        >>> words("txData_I2 (mV)"), words("Re(x)"), words("In-phase")
        (['tx', 'data', 'i', '2'], ['re', 'x'], ['inphase'])
    """
    text = unicodedata.normalize("NFKC", name)
    text = re.sub(r"(?<=\s)\(.*\)$|\[\D*\]$|\((?:[mnuμ]?[Vs])\)$", "", text)
    text = re.sub(r"(?i)(?<![a-z])in[-_ ]?phase", "inphase", text)
    text = re.sub(r"(?i)quadrature[-_ ]phase", "quadrature", text)
    text = re.sub(r"(?i)(?<![a-z])([iq])(in|out|data)(?![a-z])", r"\1 \2", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", text.lower())


def pairs(names: Iterable[str]) -> list[tuple[str, str, str]]:
    """Find the pairs of I and Q among the names, each as (common part, I's name, Q's name).

    Examples:
        >>> pairs(["t", "Q_in", "I_in", "s.re", "s.im"])
        [('in', 'I_in', 'Q_in'), ('s', 's.re', 's.im')]
    """
    spelled: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        parent, _, last = name.rpartition(".")
        if not last.strip(" )]") or re.search(r"[(\[]", parent):  # A point, as in "I (a.u.)".
            parent, last = "", name
        spelled.setdefault((parent, *words(last)), []).append(name)
    found = []
    for (parent, *said), reals in spelled.items():
        for at, word in enumerate(said):
            before, after = said[:at], said[at + 1 :]
            for other in (q for i, q in _PARTS if i == word):
                imags = spelled.get((parent, *before, other, *after), [])
                if len(reals) == len(imags) == 1:
                    stem = "_".join(x for x in before + after if x not in _FILLERS)
                    found.append((f"{parent}.{stem}".strip("."), reals[0], imags[0]))
    return found


def is_axis(name: str) -> bool:
    """Whether it names an index or a time."""
    return set(words(name.rpartition(".")[2])) - _AXIS_FILLERS <= _AXES and not name.isdigit()


def is_part(name: str) -> bool:
    """Whether it names only an I or only a Q."""
    return any(words(name) == [word] for both in _PARTS for word in both)


def is_polar(name: str) -> bool:
    return bool(_POLAR & set(words(name)))


def suits(name: str, key: str) -> bool:
    """Whether a name plainly is that of an amplifier's input or output, as `key` asks."""
    roles = [role for role, said in _ROLES.items() if said & set(words(name))]
    return roles == [key]
