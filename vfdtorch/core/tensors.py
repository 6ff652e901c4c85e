"""Checks and small helpers for the tensors that blocks receive."""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

import torch
from torch import Tensor

from vfdtorch.core.backend import is_traced, on_host
from vfdtorch.core.checks import InputError
from vfdtorch.core.waiting import may_look, refuse_if

T = TypeVar("T")


def has_nan(x: Tensor) -> bool:
    return x.numel() > 0 and may_look(x) and bool(_any_nan(x.detach()))


def _any_nan(x: Tensor) -> Tensor | bool:
    # A sum is far cheaper than isnan, but opposite infinities make it NaN too.
    return (not may_look(x) or math.isnan(x.sum().item())) and x.isnan().any()


def _any_not_bit(x: Tensor) -> Tensor:
    return x.max() > 1 if x.dtype == torch.uint8 else ((x != 0) & (x != 1)).any()


def check_tensor(name: str, x: object) -> None:
    if not isinstance(x, Tensor):
        raise TypeError(f"{name} must be a torch.Tensor, not {type(x).__name__}")
    if x.ndim == 0:
        raise ValueError(f"{name} must have shape [..., length], but it is a scalar")


def check_llr(name: str, llr: Tensor, length: int | None = None) -> None:
    check_tensor(name, llr)
    if not llr.is_floating_point():
        raise TypeError(
            f"{name} must hold floating-point LLRs, log P(0)/P(1), not {llr.dtype}. "
            "For hard bits pass c * (1.0 - 2.0 * bits), with a confidence c > 0."
        )
    if length is not None and llr.shape[-1] != length:
        raise ValueError(f"{name} has length {llr.shape[-1]}, expected {length}")
    refuse_if(llr, _any_nan, ValueError(f"{name} contains NaN"))


def as_bits(bits: Tensor, length: int | None = None) -> Tensor:
    """Zeros and ones of any dtype, as uint8."""
    check_tensor("bits", bits)
    if length is not None and bits.shape[-1] != length:
        raise ValueError(f"bits has length {bits.shape[-1]}, expected {length}")
    if bits.dtype != torch.bool:
        refuse_if(bits, _any_not_bit, ValueError("bits must hold only 0 and 1"))
    if bits.dtype == torch.uint8:
        return bits
    return bits.view(torch.uint8) if bits.dtype == torch.bool else bits.to(torch.uint8)


def batch_shape(name: str, x: Tensor, other: Tensor) -> torch.Size:
    """The leading dimensions that `x` and `other` broadcast to."""
    if x.device != other.device:
        raise ValueError(f"{name} is on {x.device}, but the other input is on {other.device}")
    try:
        return torch.broadcast_tensors(x[..., :0], other[..., :0])[0].shape[:-1]
    except RuntimeError:
        raise ValueError(
            f"{name} has shape {list(x.shape)}, whose leading dimensions do not broadcast "
            f"with {list(other.shape)}"
        ) from None


def tensor_cache(make: Callable[..., T]) -> Callable[..., T]:
    """Cache a function that makes tensors. Every cache of tensors must be one of these.

    The tensors are made outside the first caller's inference mode and transforms, so that a later
    backward pass can use them. A trace makes its own, which may have no values and are not cached.
    """

    @lru_cache(maxsize=256)
    def kept(*arguments: Any) -> T:
        with torch.inference_mode(False), torch._C._DisableFuncTorch(), on_host():
            return make(*arguments)

    @wraps(make)
    def cached(*arguments: Any) -> T:
        return make(*arguments) if is_traced() else kept(*arguments)

    return cached


@tensor_cache
def constant(values: Any, dtype: torch.dtype, device: torch.device) -> Tensor:
    """A number or nested tuples of them, copied to the device once. Never change the result."""
    return torch.tensor(values, dtype=dtype, device=device)


def on_device(x: Tensor | float, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Make a tensor on `device`. A number is filled in there, since a copy would have to wait."""
    if isinstance(x, int | float):
        return torch.full((), x, dtype=dtype, device=device)
    return torch.as_tensor(x, dtype=dtype, device=device)


def working(x: Tensor) -> Tensor:
    """Half-precision input is computed in float32."""
    return x if x.dtype in (torch.float32, torch.float64) else x.float()


def narrowed(x: Tensor, dtype: torch.dtype) -> Tensor:
    """Cast back to the caller's dtype without overflow."""
    if x.dtype == dtype:
        return x
    largest = min(torch.finfo(dtype).max, torch.finfo(x.dtype).max)
    return x.clamp(-largest, largest).to(dtype)


def power(x: Tensor) -> Tensor:
    """The squared magnitude of a complex tensor."""
    return x.real * x.real + x.imag * x.imag


class _LogAdd(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(a: Tensor, b: Tensor) -> Tensor:
        return torch.logaddexp(a, b)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Any) -> None:
        ctx.save_for_backward(*inputs)
        ctx.save_for_forward(*inputs)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor]:
        a, b = ctx.saved_tensors
        return gradients[0] * torch.sigmoid(a - b), gradients[0] * torch.sigmoid(b - a)

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Tensor:
        a, b = ctx.saved_tensors
        return tangents[0] * torch.sigmoid(a - b) + tangents[1] * torch.sigmoid(b - a)


def log_add(a: Tensor, b: Tensor) -> Tensor:
    """`torch.logaddexp`, whose own second derivative is NaN where the two are far apart."""
    return _LogAdd.apply(a, b) if a.requires_grad or b.requires_grad else torch.logaddexp(a, b)


def bit_costs(llr: Tensor) -> tuple[Tensor, Tensor]:
    """Log weights of bit 0 and bit 1, of which the larger is exactly zero.

    A huge LLR then adds nothing to the paths that agree with it, and cannot
    round away their small terms. The gradient of the difference is 1 at 0 too.
    """
    shift = llr.detach().clamp(min=0)
    return llr - shift, -shift


def check_output(module: torch.nn.Module, out: object, shape: torch.Size, what: str) -> Tensor:
    """Refuse a bad result of a user's part, and name the module."""
    name = f"{type(module).__module__}.{type(module).__qualname__}"
    if not isinstance(out, Tensor):
        raise InputError(f"{name} returned {type(out).__name__}, expected a tensor of {what}")
    if out.shape != shape:
        raise InputError(f"{name} returned shape {list(out.shape)}, expected {list(shape)}: {what}")
    if not out.is_floating_point() and not (out.dtype == torch.bool and "mask" in what):
        raise InputError(f"{name} returned {out.dtype}, expected {what}")
    if out.is_floating_point():
        refuse_if(out, _any_nan, InputError(f"{name} returned NaN"))
    return out


def check_waveform(relay: torch.nn.Module, out: object, like: Tensor) -> Tensor:
    """Check the signal that a user's relay returns, and cast it to the dtype of `like`."""
    what = "a waveform with a sample for each symbol"
    if not isinstance(out, Tensor):
        return check_output(relay, out, like.shape, what)
    out = out.to(like.dtype)
    check_output(relay, (out.real + out.imag) * 0, like.shape, what)  # Infinity shows as NaN too.
    return out


def in_rows(x: Tensor, length: int) -> Tensor:
    """[..., n] -> [..., rows, length], with zeros in what is left of the last row."""
    empty = -x.shape[-1] % length
    return (torch.nn.functional.pad(x, (0, empty)) if empty else x).unflatten(-1, (-1, length))


def picked(x: Tensor, index: Tensor) -> Tensor:
    """Gather from [runs, entries, n] by each run's `index`, [runs, picks]: [runs, picks, n]."""
    return x.gather(1, index[..., None].expand(-1, -1, x.shape[-1]))
