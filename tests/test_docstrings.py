"""The reference is built from these docstrings, and pytest runs their examples."""

import ast
import doctest
import inspect
import re
import sys
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from typing import NamedTuple

import pytest

PACKAGES = (
    *("channel", "coding", "destination", "learning", "modem"),
    *("network", "receiver", "relay", "theory"),
)
MODULES = [import_module(x) for x in ("vfdtorch", *(f"vfdtorch.{x}" for x in PACKAGES))]
PUBLIC = sorted(
    {getattr(module, name) for module in MODULES for name in module.__all__},
    key=lambda x: x.__name__,
)
LEAST_WORDS = 4
SHAPE_OR_TYPE = re.compile(r"(.*\.(shape(\[.*\])?|ndim|dtype|size\(\)|__name__)|isinstance\(.*\))")


def descriptions(thing) -> dict[str, str]:
    """The entries under Args and Attributes, by name."""
    text = inspect.cleandoc(thing.__doc__ or "") + "\n"
    sections = "".join(re.findall(r"^(?:Args|Attributes):\n((?: {4}.*\n)+)", text, re.M))
    return dict(re.findall(r"^ {4}\**(\w+)[^:\n]*:(.*(?:\n {8}.*)*)", sections, re.M))


def argument_faults(thing) -> list[str]:
    """Descriptions that are too short, in a class's methods too, and arguments without one."""
    members = vars(thing).items() if inspect.isclass(thing) else ()
    methods = [getattr(thing, x) for x, _ in members if not x.startswith("_")]
    faults = [
        f"{name} has fewer than {LEAST_WORDS} words"
        for owner in (thing, *filter(inspect.isroutine, methods))
        for name, text in descriptions(owner).items()
        if len(re.findall(r"\S*[A-Za-z]\S*", re.sub(r"\[.*?\]", "", text, flags=re.S)))
        < LEAST_WORDS
    ]
    if inspect.isclass(thing) and not issubclass(thing, Enum):
        known = {"args", "kwargs"}.union(*map(descriptions, thing.__mro__))
        names = inspect.signature(thing).parameters
        faults += [f"{name} is not described" for name in names if name not in known]
    return faults


def example_fault(kind: type) -> str:
    examples = doctest.DocTestParser().get_examples(kind.__doc__ or "")
    trees = [ast.parse(x.source) for x in examples]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    if not (_names(nodes, kind) or _meets_an_object(trees, kind)):
        return "no example uses the class"
    calls = [x for x in nodes if isinstance(x, ast.Call)]
    given = {ast.unparse(x) for call in calls for x in (*call.args, *_keyword_values(call))}
    if not issubclass(kind, Enum):
        given |= {repr(x.default) for x in inspect.signature(kind).parameters.values()}
    for tree, example in zip(trees, examples, strict=True):
        if any(_is_a_result(*pair, given) for pair in _outputs(tree, example.want.strip())):
            return ""
    return "no example shows a result"


def _keyword_values(call: ast.Call) -> list[ast.expr]:
    return [x.value for x in call.keywords]


def _names(nodes: list[ast.AST], kind: type) -> bool:
    """Whether the class is called or subclassed, or one of its members is read."""
    used = [x.func for x in nodes if isinstance(x, ast.Call)]
    used += [x.value for x in nodes if isinstance(x, ast.Attribute)]
    used += [base for x in nodes if isinstance(x, ast.ClassDef) for base in x.bases]
    return any(ast.unparse(x).rpartition(".")[2] == kind.__name__ for x in used)


def _meets_an_object(trees: list[ast.Module], kind: type) -> bool:
    """Run the examples, and see whether they read a member of an object of the class."""
    met = []

    def noted(x):
        met.append(isinstance(x, kind))
        return x

    class Noting(ast.NodeTransformer):
        def visit_Attribute(self, node):
            node.value = ast.Call(ast.Name("_noted", ast.Load()), [self.visit(node.value)], [])
            return node

    scope = vars(sys.modules[kind.__module__]) | {"_noted": noted}
    for tree in trees:
        code = ast.fix_missing_locations(Noting().visit(ast.parse(ast.unparse(tree))))
        exec(compile(code, "<example>", "exec"), scope)
        if any(met):
            return True
    return False


def _outputs(tree: ast.Module, want: str) -> Iterator[tuple[ast.AST, str]]:
    """Each expression with its expected output. A printed tuple gives one for each element."""
    if not want:
        return
    shown = getattr(tree.body[-1], "value", tree.body[-1])
    try:
        values = ast.parse(want, mode="eval").body
        pairs = list(zip(shown.elts, map(ast.unparse, values.elts), strict=True))
    except (SyntaxError, AttributeError, ValueError):
        pairs = [(shown, want)]
    yield from pairs


def _is_a_result(shown: ast.AST, want: str, given: set[str]) -> bool:
    """An echo is an attribute that prints one of the example's arguments, or a default."""
    if "torch.Size" in want or SHAPE_OR_TYPE.fullmatch(ast.unparse(shown)):
        return False
    echoed = {want, want.removesuffix(".0")} & given
    return not (isinstance(shown, ast.Attribute) and echoed)


@pytest.mark.parametrize("kind", list(filter(inspect.isclass, PUBLIC)))
def test_the_example_of_a_public_class_shows_it_at_work(kind):
    assert not example_fault(kind)


@pytest.mark.parametrize("thing", PUBLIC)
def test_every_argument_is_described_in_a_phrase(thing):
    assert not argument_faults(thing)


def documented(text: str) -> type:
    class Scaler(NamedTuple):
        factor: int = 2

        def scaled(self, x):
            return self.factor * x

    Scaler.__doc__ = text
    return Scaler


@pytest.mark.parametrize(
    ("example", "fault"),
    [
        (">>> Scaler(3).scaled(2)\n6", ""),
        (">>> Scaler(3).factor, Scaler(3).scaled(2)\n(3, 6)", ""),
        (">>> made().scaled(4)\n8", ""),
        ("It has no example.", "uses the class"),
        (">>> 'abc'.upper()\n'ABC'", "uses the class"),
        (">>> x = made()\n>>> 1 + 1  # Scaler\n2", "uses the class"),
        (">>> scaler = Scaler(3)", "shows a result"),
        (">>> Scaler(factor=3).factor\n3", "shows a result"),
        (">>> Scaler().factor\n2", "shows a result"),
        (">>> Scaler().scaled(x).shape\ntorch.Size([4, 2])", "shows a result"),
        (">>> Scaler(3).factor, Scaler().scaled(x).shape\n(3, (4, 2))", "shows a result"),
        (">>> type(Scaler()).__name__\n'Scaler'", "shows a result"),
        (">>> isinstance(Scaler(), tuple)\nTrue", "shows a result"),
    ],
)
def test_an_example_without_the_class_or_without_a_result_is_rejected(example, fault, monkeypatch):
    kind = documented(example)
    monkeypatch.setitem(globals(), "made", kind)
    assert example_fault(kind) == (fault and f"no example {fault}")


@pytest.mark.parametrize(
    ("entry", "faults"),
    [
        ("factor: The gain of\n        the amplifier.", []),
        ("factor: Likewise.", ["factor has fewer than 4 words"]),
        ("factor: Of a frame.", ["factor has fewer than 4 words"]),
        ("factor: Real, [runs, frames, antennas, m].", ["factor has fewer than 4 words"]),
        ("other: The factor: a gain in dB.", ["factor is not described"]),
    ],
)
def test_a_missing_or_clipped_description_is_rejected(entry, faults):
    assert argument_faults(documented(f"A scaler.\n\nArgs:\n    {entry}")) == faults
