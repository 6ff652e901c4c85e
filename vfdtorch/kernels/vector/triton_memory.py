"""Tensors as Triton's kernels read and write them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch

from vfdtorch.kernels.vector.control import loop
from vfdtorch.kernels.vector.memory import Array, Lanes, Picks, Transform
from vfdtorch.kernels.vector.triton_source import TritonSource
from vfdtorch.kernels.vector.values import Value, first_lanes, index, vector


@dataclass
class TritonArray(Array):
    """`pointer` names a parameter. `start` counts items from there, and may differ by lane."""

    target: TritonSource
    pointer: str
    start: Value
    dtype: torch.dtype
    layout: Sequence[Value]

    def moved(self, items: Value) -> "TritonArray":
        return replace(self, start=self.start + items)

    def _first(self, at: int | Value) -> Value:
        """In real numbers, of which a complex item has two."""
        return (self.start + at) * 2 if self.dtype.is_complex else self.start + at

    def _load(self, place: Value, kind: str, count: Value | None = None) -> Value:
        mask = "" if count is None else f", mask={first_lanes(count).ir.text}, other=0"
        text = f"tl.load({self.pointer} + {place.ir.text}{mask}).to({kind})"
        return Value(self.target.let(text, kind, place.ir.wide))

    def _store(self, place: Value, x: Value, only: Value | None = None) -> None:
        mask = "" if only is None else f", mask={only.ir.text}"
        value = f"{x.ir.text}.to({self.pointer}.dtype.element_ty)"
        self.target.do(f"tl.store({self.pointer} + {place.ir.text}, {value}{mask})")

    def integer(self, at: int | Value) -> Value:
        return self._load(self._first(at), "tl.int64")

    def splat_parts(self, at: int | Value) -> list[Value]:
        parts = range(1 + self.dtype.is_complex)
        return [vector(0) + self._load(self._first(at) + i, self.target.real) for i in parts]

    def _places(self, at: int | Value, parts: int) -> list[Value]:
        lane = Value(self.target.lane)
        first = self._first(at) + (lane * parts if parts > 1 else lane)
        return [first + i if i else first for i in range(parts)]

    def load_parts(self, at: int | Value, count: Value | None, parts: int) -> list[Value]:
        return [self._load(x, self.target.real, count) for x in self._places(at, parts)]

    def store_parts(self, at: int | Value, count: Value | None, parts: Sequence[Value]) -> None:
        for place, x in zip(self._places(at, len(parts)), parts, strict=True):
            self._store(place, x, None if count is None else first_lanes(count))

    def to_lanes(self, picks: Picks, length: Value, lanes: Lanes, change: Transform) -> None:
        starts = self._starts(picks)
        with loop(length) as t:
            lanes[t] = change(self._load(starts + t, self.target.real))

    def from_lanes(self, picks: Picks, length: Value, lanes: Lanes, change: Transform) -> None:
        starts = self._starts(picks)
        with loop(length) as t:
            self._store(starts + t, change(lanes[t]), picks.only)

    def _starts(self, picks: Picks) -> Value:
        """Of each lane's row."""
        offsets = self.target.lane
        if picks.offsets is not None:
            offsets = self.target.let(f"{picks.offsets.ir.text}.to(tl.int64)", "tl.int64", True)
        place = (picks.group * self.target.lanes + Value(offsets)).minimum(picks.frames - index(1))
        row = self.row(place if picks.order is None else picks.order.integer(place))
        assert isinstance(row, TritonArray)
        return row.start
