"""The GPU's target: the source of a Triton kernel. A vector is one warp, with a thread a lane."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

_NAME = re.compile(r"\b[tc]\d+\b")
_UNARY = {"neg": "-{}", "sqrt": "tl.sqrt({})", "exp": "tl.exp({})", "log": "tl.log({})"}


class Name(NamedTuple):
    """A name in the source, its element type, and whether it is a vector."""

    text: str
    kind: str
    wide: bool


class _Line(NamedTuple):
    depth: int
    text: str
    defines: str = ""  # Set where the line does nothing else, and may go if that is not read.


class TritonSource:
    has_exp_and_log = True
    share = 1  # A GPU has a thread for every frame.

    def __init__(self, lanes: int, double: bool) -> None:
        self.lanes, self.double = lanes, double
        self.real, self._bits = ("tl.float64", "tl.int64") if double else ("tl.float32", "tl.int32")
        self.rows_each = 1
        self._constants: dict[str, str] = {}
        self._lines: list[_Line] = []
        self._depth = 1
        self.lane = self.let(f"tl.arange(0, {lanes}).to(tl.int64)", "tl.int64", True)
        self.program = self.let("tl.program_id(0).to(tl.int64)", "tl.int64", False)

    def let(self, expression: str, kind: str, wide: bool) -> Name:
        name = f"t{len(self._lines)}"
        self._lines.append(_Line(self._depth, f"{name} = {expression}", name))
        return Name(name, kind, wide)

    def do(self, statement: str) -> None:
        self._lines.append(_Line(self._depth, statement))

    def source(self, name: str, parameters: Sequence[str]) -> str:
        """Without the lines whose results are never read."""
        constants = [_Line(1, f"{x} = {text}", x) for text, x in self._constants.items()]
        kept, read = [], set[str]()
        for line in reversed([*constants, *self._lines]):
            if not line.defines or line.defines in read:
                read.update(_NAME.findall(line.text))
                kept.append("    " * line.depth + line.text)
        return "\n".join([f"def {name}({', '.join(parameters)}):", *reversed(kept), ""])

    def narrow(self) -> None:
        """A thread has its own registers, however many lanes there are."""

    def vector(self, x: float) -> Name:
        return self.constant(Name("", self.real, True), x)

    def index(self, x: int) -> Name:
        return self.constant(Name("", "tl.int64", False), x)

    def constant(self, like: Name, x: float) -> Name:
        value = repr(float(x) if "float" in like.kind else int(x)).replace("inf", 'float("inf")')
        text = f"tl.full([{self.lanes if like.wide else ''}], {value}, {like.kind})"
        return like._replace(text=self._constants.setdefault(text, f"c{len(self._constants)}"))

    def first_lanes(self, count: Name) -> Name:
        return self.binary("<", self.lane, count)

    def unary(self, name: str, a: Name) -> Name:
        if name in ("bits", "floats"):
            kind = self._bits if name == "bits" else self.real
            return self.let(f"{a.text}.to({kind}, bitcast=True)", kind, a.wide)
        if name == "any":
            return self.let(f"tl.max({a.text}.to(tl.int32), 0) > 0", "tl.int1", False)
        if name == "spread":
            return self.let(f"{self.vector(0).text} + {a.text}.to({self.real})", self.real, True)
        if name == "cumsum":
            return self.let(f"tl.cumsum({a.text}, 0)", a.kind, True)
        if name == "sum":
            return self.let(f"{self.vector(0).text} + tl.sum({a.text}, 0)", a.kind, True)
        return self.let(_UNARY[name].format(a.text), a.kind, a.wide)

    def binary(self, symbol: str, a: Name, b: Name) -> Name:
        kind = "tl.int1" if symbol in ("<", "<=", ">", ">=", "!=", "==") else a.kind
        return self.let(f"{a.text} {symbol} {b.text}", kind, a.wide or b.wide)

    def select(self, mask: Name, a: Name, b: Name) -> Name:
        wide = mask.wide or a.wide or b.wide
        return self.let(f"tl.where({mask.text}, {a.text}, {b.text})", a.kind, wide)

    def slots(self, items: Sequence[Name]) -> list[Name]:
        """Registers. They cannot be indexed, so a place that a loop gives is searched for."""
        slots = [x._replace(text=f"v{len(self._lines)}_{i}") for i, x in enumerate(items)]
        for i, x in enumerate(items):
            self.write(slots, i, x)
        return slots

    def read(self, slots: list[Name], at: Name | int) -> Name:
        if isinstance(at, int):
            return self.let(*slots[at])
        found = self.let(*slots[0])
        for i, slot in enumerate(slots[1:], 1):
            found = self.select(self.binary("==", at, self.index(i)), slot, found)
        return found

    def write(self, slots: list[Name], at: Name | int, x: Name) -> None:
        if isinstance(at, int):
            self.do(f"{slots[at].text} = {x.text}")
            return
        for i, slot in enumerate(slots):
            self.write(slots, i, self.select(self.binary("==", at, self.index(i)), x, slot))

    @contextmanager
    def _block(self, head: str) -> Iterator[None]:
        self.do(head)
        self._depth += 1
        yield
        self._depth -= 1

    @contextmanager
    def loop(self, count: Name) -> Iterator[Name]:
        turn = self.slots([self.index(0)])
        with self._block(f"while {turn[0].text} < {count.text}:"):
            yield (now := self.read(turn, 0))
            self.write(turn, 0, self.binary("+", now, self.index(1)))

    @contextmanager
    def loop_while(self, condition: Callable[[], Name]) -> Iterator[None]:
        holds = self.slots([condition()])
        with self._block(f"while {holds[0].text}:"):
            yield
            self.write(holds, 0, condition())

    @contextmanager
    def when(self, condition: Name) -> Iterator[None]:
        with self._block(f"if {condition.text}:"):
            yield

    @contextmanager
    def share_out(self, rows: Name, each: int) -> Iterator[Name]:
        self.rows_each = each
        yield self.program
