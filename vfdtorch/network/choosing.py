"""The gains of a run in which several relays could hear each frame."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from vfdtorch.channel import Timetable
from vfdtorch.channel.state import BETWEEN_RELAYS, TO_RELAY
from vfdtorch.core.trees import map_tensors


def of_chosen(
    candidates: Sequence[Sequence[Any]], choice: Tensor, timetable: Timetable
) -> list[Any]:
    """The four hops, with those into the listening relay from the candidate that was chosen.

    Links are independent and alike, so the first candidate's hop to the destination serves all.
    """
    hops = list(candidates[0])
    meanwhile = timetable.relay_copy(timetable.from_source(choice))  # By the frame that is sent.
    for hop, chosen in ((TO_RELAY, choice), (BETWEEN_RELAYS, meanwhile)):

        def pick(*each: Tensor, chosen: Tensor = chosen) -> Tensor:
            index = chosen.view(1, *chosen.shape, *[1] * (each[0].ndim - 2))
            return torch.stack(each).take_along_dim(index, 0)[0]

        hops[hop] = map_tensors(pick, *(x[hop] for x in candidates))
    return hops
