"""Which of a file's variables is meant."""

from typing import NamedTuple

from vfdtorch.core.arrays import names
from vfdtorch.core.arrays.stored import Stored, Unreadable, Variables, joined
from vfdtorch.core.checks import SettingError, nearest

_UNNAMED_PAIR = "IQ"
_MOST_LISTED = 12


class Request(NamedTuple):
    key: str
    variable: str | None
    complex_pairs: bool

    @property
    def variable_key(self) -> str:
        return "variable" if self.key == "file" else f"{self.key}_variable"


def chosen(variables: Variables, request: Request, file: str) -> tuple[str, Stored]:
    merged = with_pairs(variables) if request.complex_pairs else variables
    if request.variable is not None:
        return request.variable, _named(variables | merged, request, file)
    arrays = {name: x for name, x in merged.items() if isinstance(x, Stored)}
    arrays = {name: x for name, x in arrays.items() if x.size > 1} or (
        arrays if len(merged) == 1 else {}
    )
    if not arrays:
        held = f", only {_listed(merged)}" if merged else ""
        raise Unreadable(f"holds no array of numbers{held}.")
    signals = [name for name, x in arrays.items() if not (x.is_real_vector and names.is_axis(name))]
    complex_ones = [name for name in signals if arrays[name].is_complex]
    suited = [name for name in signals if names.suits(name, request.key)]
    if complex_ones:  # A real x beside complex samples is more likely their axis.
        suited = [name for name in suited if not arrays[name].is_real_vector]
    for found in (list(arrays), signals, suited):
        if len(found) == 1:
            real = request.complex_pairs and arrays[found[0]].is_real_vector
            if real and names.is_part(found[0].rpartition(".")[2]):
                raise Unreadable(f"has {found[0]}, but not the other one of I and Q.")
            return found[0], arrays[found[0]]
    if complex_ones == [_UNNAMED_PAIR] and all(
        arrays[name].is_real_vector for name in signals if name != _UNNAMED_PAIR
    ):
        return _UNNAMED_PAIR, arrays[_UNNAMED_PAIR]
    problem = f"must name one of the arrays in {file}: {_listed(dict(arrays))}."
    raise SettingError(request.variable_key, None, problem)


def with_pairs(variables: Variables) -> Variables:
    """Join each pair of real I and Q arrays into a complex one, under their common name."""
    real = {name: x for name, x in variables.items() if isinstance(x, Stored) and not x.is_complex}
    merged = dict(variables)
    for stem, i, q in names.pairs(real):
        if real[i].size == real[q].size == 1 and len(variables) > 2:
            continue
        if [n for n in real[i].shape if n != 1] != [n for n in real[q].shape if n != 1]:
            continue
        name = stem or _UNNAMED_PAIR
        merged.pop(i, None)
        merged.pop(q, None)
        merged[f"{i}_{q}" if name in merged else name] = _pair(real[i], real[q])
    return merged


def _pair(i: Stored, q: Stored) -> Stored:
    return Stored(i.shape, True, lambda: joined(i.read(), q.read()))


def _named(variables: Variables, request: Request, file: str) -> Stored:
    name = str(request.variable)
    found = variables.get(name)
    if isinstance(found, Stored):
        return found
    if found is not None:
        problem = f"is {found} in {file}, and no array of numbers."
    elif list(variables) == [""]:
        problem = f"must be null, since {file} holds one array without a name."
    else:
        problem = f"is not in {file}, which holds {_listed(variables)}.{nearest(name, variables)}"
    raise SettingError(request.variable_key, name, " ".join(problem.split()))


def _listed(variables: Variables) -> str:
    shown = [
        f"{name[:60]} {list(x.shape) if isinstance(x, Stored) else f'({x})' if name else x}"
        for name, x in list(variables.items())[:_MOST_LISTED]
    ]
    more = len(variables) - len(shown)
    return " ".join(", ".join(shown).split()) + (f" and {more} more" if more else "")
