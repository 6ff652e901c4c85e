"""The function that is being compiled, and what a target must be able to emit."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, Protocol

Handle = Any  # A target's own form of an integer, a vector or a mask.


class Target(Protocol):
    """Operations on handles. `lanes` is a vector's length."""

    lanes: int
    share: int  # The most groups of frames that pass through one set of lanes in turn.
    double: bool  # Whether the kernel computes in float64.
    has_exp_and_log: bool

    def narrow(self) -> None:
        """Take fewer lanes, if a vector needs several registers."""

    def vector(self, x: float) -> Handle: ...
    def index(self, x: int) -> Handle: ...
    def constant(self, like: Handle, x: float) -> Handle: ...
    def first_lanes(self, count: Handle) -> Handle: ...

    def unary(self, name: str, a: Handle) -> Handle:
        """neg, sqrt, exp, log, any, sum, cumsum, or a change of type.

        The changes are bits, floats, whole_to_real and spread.
        """

    def binary(self, symbol: str, a: Handle, b: Handle) -> Handle:
        """An operator or a comparison, as Python spells it."""

    def select(self, mask: Handle, a: Handle, b: Handle) -> Handle: ...
    def slots(self, items: Sequence[Handle]) -> Any: ...
    def read(self, slots: Any, at: Handle | int) -> Handle: ...
    def write(self, slots: Any, at: Handle | int, x: Handle) -> None: ...
    def loop(self, count: Handle) -> AbstractContextManager[Handle]: ...
    def loop_while(self, condition: Callable[[], Handle]) -> AbstractContextManager[None]: ...
    def when(self, condition: Handle) -> AbstractContextManager[None]: ...

    def share_out(self, rows: Handle, each: int) -> AbstractContextManager[Handle]:
        """The outermost loop, whose turns are independent and take `each` rows."""


class Step(NamedTuple):
    """One operation on a tape. `pull` maps its outputs' gradients, or None, to its inputs'."""

    outputs: Sequence[Any]
    inputs: Sequence[Any]
    pull: Callable[..., Sequence[Any]]


class Emitter(threading.local):
    target: Target
    tape: list[Step] | None = None  # Set while operations are recorded for a backward pass.

    @property
    def double(self) -> bool:
        return self.target.double

    @contextmanager
    def emitting(self, target: Target) -> Iterator[None]:
        self.target, self.tape = target, None
        try:
            yield
        finally:
            del self.target


emitter = Emitter()
