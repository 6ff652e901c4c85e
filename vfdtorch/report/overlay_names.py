"""What the words of a header say about a column."""

import re

_RATE_WORDS = {
    "ber": r"bers?|bep|p ?b|bit err(or)? (rate|ratio|prob\w*)",
    "fer": r"fers?|bler|wer|fep|^per|per$"
    r"|(frame|block|packet|(code ?)?word) err(or)? (rate|ratio|prob\w*)",
    "other rate": r"ser|symbol err(or)? (rate|ratio|prob\w*)",
}
_AXIS_WORDS = {
    "ebn0": r"e ?b ?(over )?n ?[0o]s?(db)?",
    "snr": r"e ?s ?(over )?n ?[0o]s?(db)?|si?nrs?(db)?|signal (to )?noise",
}
_COUNTS = r"(n|num)?(err(or)?s?|bits|frames|blocks|packets|runs|trials|samples|counts?)|fra|be|fe"
_TIMINGS = (
    r"(run)?time( s| sec| ms)?|elapsed.*|seconds|(sim )?[ci]?thr|throughput.*|latency.*|et rt"
)
_SPREAD = r"\b(low|high|lo|hi|lower|upper|min|max|se|sd|std|stdev|stderr|err|var|ci)( ?\d+)?$"
_LABELS = ("label", "scheme", "curve", "name", "series", "dataset", "data set", "legend")
_INDICES = r"index|idx|id|no|nr|row|unnamed 0|format|axis|seed"


def words(cell: str) -> str:
    """Lower case, with a space for each mark and between the parts of a name in camel case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]{2}|[A-Z][a-z]{2})", " ", cell)
    return re.sub(r"[\W_]+", " ", spaced.lower().replace("\u2080", "0")).strip()


def rates_named(text: str) -> list[str]:
    return _named(text, _RATE_WORDS)


def axes_named(text: str) -> list[str]:
    return _named(text, _AXIS_WORDS)


def _named(text: str, patterns: dict[str, str]) -> list[str]:
    plain = words(text)
    return [kind for kind, x in patterns.items() if re.search(rf"\b({x})(?![a-z])", plain)]


def role_of(cell: str) -> str:
    """An axis, "x", a rate, "other rate", "spread", "count", "label", "skip", or ""."""
    plain, rates, axes = words(cell), rates_named(cell), axes_named(cell)
    if axes and not rates:
        if re.search(r"\blin(ear)?\b", plain):
            return "skip"
        return "ebn0" if "per bit" in plain else axes[0]
    if re.search(_SPREAD, plain) and (rates or re.match(_SPREAD, plain) or "ci" in plain.split()):
        return "spread"
    if rates:
        return rates[0]
    if plain in ("x", "db", "x db"):
        return "x"
    if plain in _LABELS:
        return "label"
    if re.fullmatch(f"{_TIMINGS}|{_INDICES}", plain):
        return "skip"
    return "count" if re.search(rf"\b({_COUNTS})\b", plain) else ""
