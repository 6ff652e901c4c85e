"""From the arguments as they were typed to those that Hydra reads as they were meant."""

import os
import re

from vfdtorch.cli.keys import LABELS, PATHS, TEXTS

_FOLDER_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp")
_VALUE_FLAGS = (
    *_FOLDER_FLAGS,
    *("--config-name", "-cn", "--cfg", "-c", "--package", "-p", "--experimental-rerun"),
)
_FUNCTION = re.compile(r"\s*(choice|range|interval|glob|sort|shuffle|tag|int|float|str|bool)\(")
_QUOTED = r"""\s*(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_VALUE = re.compile(rf"(?P<quoted>{_QUOTED})|(?P<plain>(?:\$\{{[^}}]*\}}|\\.|[^][{{}},])+)|.", re.S)
_KEY = re.compile(r"\s*([^][{},:]+?)\s*:")
_HYDRA_READS = re.compile(r"[\w/:+.$%*@?| -]*", re.ASCII)


def for_hydra(arguments: list[str]) -> list[str]:
    """Overrides first, since Hydra takes them only in one stretch, and then the flags."""
    overrides, flags, rest = [], [], list(arguments)
    while rest:
        word = rest.pop(0)
        if not word.startswith("-"):
            key, equals, value = word.partition("=")
            overrides.append(key + equals + with_text_quoted(key, value))
            continue
        flag, equals, value = word.partition("=")
        if not equals and rest and _takes(flag, rest[0]):
            equals, value = "=", rest.pop(0)
        if _is_one_of(flag, _FOLDER_FLAGS):
            value = os.path.expanduser(value)
        if word != "--":
            flags.append(flag + equals + value)
    return [*overrides, *flags]


def _is_one_of(flag: str, names: tuple[str, ...]) -> bool:
    """A long flag may be cut short."""
    return flag in names or (len(flag) > 3 and any(name.startswith(flag) for name in names))


def _takes(flag: str, following: str) -> bool:
    if _is_one_of(flag, ("--info", "-i")):  # Its value is optional.
        return following.replace("-", "_").isidentifier()
    return _is_one_of(flag, _VALUE_FLAGS)


def with_text_quoted(key: str, value: str) -> str:
    """An override's value, with quotes around text that Hydra would misread, at any depth.

    >>> with_text_quoted("curves", "[{label:1.10,frames:1e1}]")
    "[{label:'1.10',frames:1e1}]"
    """
    if _FUNCTION.match(value) or "learning_rates" in key:  # Its keys are named as groups are.
        return value
    levels, written, at = [("", key)], "", 0  # Each open bracket, and the key that holds there.
    while token := _VALUE.match(value, at):
        text, at = token[0], token.end()
        name = levels[-1][1].lstrip("+~").rpartition(".")[2]
        written += _as_text(name, text) if token["plain"] and name in TEXTS else text
        if text in ("[", "{"):
            levels.append((text, name))
        elif text in ("]", "}") and len(levels) > 1:
            levels.pop()
        if text in ("{", ",") and levels[-1][0] == "{" and (inner := _KEY.match(value, at)):
            levels[-1], written, at = ("{", inner[1]), written + inner[0], inner.end()
    return written


def _as_text(name: str, typed: str) -> str:
    text = typed.strip()
    if name in PATHS:
        text = os.path.expanduser(text)
    if name in LABELS and re.search("[\udc80-\udcff]", text):  # Bytes beyond the locale.
        text = os.fsencode(text).decode(errors="replace")
    if "\\" in text or text.startswith(("'", '"')):
        return typed
    if _HYDRA_READS.fullmatch(re.sub(r"\$\{[^}]*\}", "", text)) and not _is_literal(text):
        return text
    return "'" + text.replace("'", r"\'") + "'"


def _is_literal(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return text.lower() in ("true", "false")
    return True
