"""Block fades at one antenna as three arrays, which `Link.draw` and the `gains` methods return."""

from typing import NamedTuple

from torch import Tensor

from vfdtorch.channel.state import Belief, ChannelState, Hop
from vfdtorch.core.trees import map_tensors


class Gains(NamedTuple):
    """Each is [4 hops, runs, frames]. The chain takes `by_name()` of it, and never this form."""

    true: Tensor
    estimate: Tensor
    error_var: Tensor

    def by_name(self) -> ChannelState:
        # Copies, since a view would let a selector reach the gains of every link.
        hops = ([x[..., None, None].clone() for x in hop] for hop in zip(*self, strict=True))
        return ChannelState(*(Hop(true, Belief(*belief)) for true, *belief in hops))

    def of_runs(self, runs: slice | Tensor) -> "Gains":
        return map_tensors(lambda x: x[:, runs], self)


def as_released(state: ChannelState) -> ChannelState:
    """`state` as three arrays, if those hold all of it. Both forms have `by_name` and `of_runs`."""
    if state.nodes is not None or not state.is_flat:
        return state
    return Gains(state.true, state.estimate, state.error_var)  # type: ignore[return-value]
