"""The processes that share an evaluation, through torch.distributed."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, NamedTuple, TypeVar

import torch.distributed as dist

from vfdtorch.core.checks import InputError

T = TypeVar("T")


class Ranks(NamedTuple):
    rank: int = 0
    size: int = 1

    def gather(self, compute: Callable[[], T]) -> list[T]:
        """Every rank's result, on every rank. An InputError on one is raised on all."""
        if self.size == 1:
            return [compute()]
        try:
            own: Any = compute()
        except InputError as error:
            own = error
        found: list[Any] = [None] * self.size
        try:
            dist.all_gather_object(found, own)
        except RuntimeError:
            raise InputError("another rank was lost. Run the same command to continue.") from None
        for x in found:
            if isinstance(x, InputError):
                raise x
        return found

    def from_first(self, compute: Callable[[], T]) -> T:
        """Compute on rank 0 alone, and hand the result to all."""
        return self.gather(lambda: None if self.rank else compute())[0]  # type: ignore[return-value]


ALONE = Ranks()


@contextmanager
def launched_ranks() -> Iterator[Ranks]:
    """Join the ranks that torchrun started. Only counts travel, so gloo suits GPUs too."""
    if dist.is_available() and dist.is_initialized():  # The program has joined them itself.
        yield Ranks(dist.get_rank(), dist.get_world_size())
        return
    if int(os.environ.get("WORLD_SIZE", "1")) < 2 or "MASTER_ADDR" not in os.environ:
        yield ALONE
        return
    dist.init_process_group("gloo", timeout=timedelta(hours=6))
    try:
        yield Ranks(dist.get_rank(), dist.get_world_size())
    finally:
        dist.destroy_process_group()
