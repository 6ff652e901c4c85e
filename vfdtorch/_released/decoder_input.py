"""The decoder's input under a destination that has only `forward`, and no `combine`."""

import copy
from typing import Any, NoReturn

from torch import Tensor

from vfdtorch.core.checks import InputError


class _Reached(BaseException):
    """Carries the LLRs out of a destination. A user's `except Exception` must let it pass."""


def first_decoder_input(destination: Any, reception: Any) -> Tensor:
    def stop(llr: Tensor, *_: object, **__: object) -> NoReturn:
        raise _Reached(llr)

    code = copy.copy(reception.code)
    vars(code)["decode"] = stop
    try:
        destination(reception.changed(code=code))
    except _Reached as reached:
        return reached.args[0]
    raise InputError(f"{type(destination).__name__} never calls the code's decode")
