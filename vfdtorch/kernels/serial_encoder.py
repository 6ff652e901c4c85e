"""The serial code's encoder as a kernel."""

import torch
from torch import Tensor

from vfdtorch.kernels.tables import Serial, Trellis
from vfdtorch.kernels.vector.control import Variable, each_group, loop
from vfdtorch.kernels.vector.launch import launch
from vfdtorch.kernels.vector.memory import Array, Picks, Scratch, from_lanes, to_lanes
from vfdtorch.kernels.vector.values import Value, fold, vector


def encode(code: Serial, permutation: Tensor, bits: Tensor) -> Tensor:
    out = bits.new_empty(*bits.shape[:-1], len(permutation))
    buffers = [Scratch(len(permutation), torch.float32) for _ in range(2)]
    data = (bits.numel() // code.info_bits, code.info_bits, permutation, bits, out, *buffers)
    launch(_encode, torch.float32, *data, code=code.outer, period=code.period)
    return out


def _encode(
    frames: Value,
    k: Value,
    permutation: Array,
    bits: Array,
    out: Array,
    lanes: Array,
    outer: Array,
    *,
    code: Trellis,
    period: int,
) -> None:
    """Bits travel as signs, 1 - 2 b, so that a product is an exclusive or."""
    n = (k + code.tail) * code.outputs

    def tapped(taps: int, register: list[Value]) -> Value:
        chosen = [x for i, x in enumerate(register) if taps >> (code.memory - i) & 1]
        return fold(Value.__mul__, chosen)

    with each_group(frames) as group:
        picks = Picks(group, frames)
        to_lanes(bits, picks, k, lanes, lambda bit: 1 - 2 * bit)
        delays = [Variable(vector(1)) for _ in range(code.memory)]
        with loop(k + code.tail) as t:
            past = [delay.value for delay in delays]
            newest = tapped(code.feedback or 1 << code.memory, [lanes[t], *past])
            register = [newest.where(t < k, 1), *past]
            for j, taps in enumerate(code.generators):
                outer[t * code.outputs + j] = tapped(taps, register)
            for delay, x in zip(delays, register, strict=False):
                delay.value = x
        total = Variable(vector(1))
        with loop(n) as t:
            sign = outer[permutation.integer(t)]
            total.value = total.value * sign
            lanes[t] = sign.where((t + 1) % period > 0, total.value)
        from_lanes(lanes, picks, n, out, lambda sign: 0.5 - 0.5 * sign)
