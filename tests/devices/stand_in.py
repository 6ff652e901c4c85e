"""A device that computes on the CPU, but is as strict as a GPU about where tensors are.

It takes torch's slot for a third-party device, which a process can fill only once. So only
processes of their own call `register` or `install`.
"""

import sys
from types import SimpleNamespace

import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves, tree_map_only

from vfdtorch.core import backend
from vfdtorch.kernels.vector import compiler
from vfdtorch.kernels.vector.memory import Rows
from vfdtorch.montecarlo import engine

DEVICE = "standin"
# Tests may take float64 away, as Apple's GPU does, and read the number of kernel launches.
state = SimpleNamespace(has_float64=True, launches=0)

_KEYS, _ATEN = torch._C.DispatchKey, torch.ops.aten
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_WITH_HOST_SCALARS = {"where", "fill_", "masked_fill", "masked_fill_", "rsub"}
# A wrapper would lose the flag of a lazy conjugate or negation.
_EAGER = {
    _ATEN._conj.default: _ATEN.conj_physical.default,
    _ATEN._neg_view.default: _ATEN.neg.default,
}


class DeviceTensor(torch.Tensor):
    """It reports the stand-in as its device, and keeps its values in the CPU tensor `host`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        if not state.has_float64 and host.dtype in (torch.float64, torch.complex128):
            raise TypeError(f"{DEVICE} does not support {host.dtype}")
        layout = (host.shape, host.stride(), host.storage_offset())
        self = cls._make_wrapper_subclass(cls, *layout, dtype=host.dtype, device=f"{DEVICE}:0")
        self.host = host
        return self

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        return _compute(op, args, kwargs or {})

    def __repr__(self):
        return f"{self.host} on {DEVICE}"

    def __deepcopy__(self, memo):
        copy = self.detach().clone()
        is_parameter = isinstance(self, torch.nn.Parameter)
        return torch.nn.Parameter(copy, self.requires_grad) if is_parameter else copy

    def __reduce_ex__(self, protocol):
        return self.host.__reduce_ex__(protocol)

    def tolist(self):
        return self.host.tolist()

    def numpy(self, *, force=False):
        if force:
            return self.host.numpy(force=True)
        raise TypeError(f"a tensor on {DEVICE} must be copied to the CPU before numpy can read it")


def _check_places(op, first, tensors):
    """As on CUDA, the host may give only indices, the source of a copy and some scalars."""
    name = op.overloadpacket.__name__
    on_host = [x for x in tensors if not isinstance(x, DeviceTensor)]
    if len(on_host) == len(tensors) or name == "copy_":
        return
    if name in _INDEXING:
        allowed = isinstance(first, DeviceTensor)
    elif torch.Tag.pointwise in op.tags or name in _WITH_HOST_SCALARS:
        allowed = not any(x.ndim for x in on_host)
    else:
        allowed = not on_host
    if not allowed:
        raise RuntimeError(f"{op} was given tensors on both the CPU and {DEVICE}")


def _compute(op, args, kwargs):
    tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
    stays = any(isinstance(x, DeviceTensor) for x in tensors)
    target = kwargs.get("device")
    ends_here = stays if target is None else target.type == DEVICE
    if not (stays or ends_here):
        return op(*args, **kwargs)
    _check_places(op, args[0], tensors)
    values, options = tree_map_only(DeviceTensor, lambda x: x.host, (args, kwargs))
    if target is not None:
        options["device"] = torch.device("cpu")
    changed = {id(getattr(x, "host", x)): x for x in tensors if op._schema.is_mutable}

    def placed(result):
        if id(result) in changed or not ends_here:
            return changed.get(id(result), result)
        inference = args[0].is_inference() if op.is_view else torch.is_inference_mode_enabled()
        with torch.inference_mode(inference):
            return DeviceTensor(result)

    return tree_map_only(torch.Tensor, placed, _EAGER.get(op, op)(*values, **options))


class _Dispatch(TorchDispatchMode):
    """It sees the factories too, and opens operators that consist of others."""

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        key = _KEYS.CompositeImplicitAutograd
        if op.namespace == "vfdtorch":
            key = _KEYS.CompositeExplicitAutograd
        elif op.namespace != "aten" or not op.has_kernel_for_dispatch_key(key):
            return _compute(op, args, kwargs or {})
        with self:
            return op._op_dk(key, *args, **(kwargs or {}))


class _Runtime(backend_registration._DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.float16, torch.bfloat16]

    def get_rng_state(self, device=None):
        return torch.zeros(1)

    def set_rng_state(self, new_state, device=None):
        pass


def _launch(body, real, arguments, constants):
    """In Triton's place. The CPU's emitter runs the variant of the kernel that a GPU gets."""
    first = next(x.tensor for x in arguments if isinstance(x, Rows))
    assert isinstance(first, DeviceTensor), f"{body.__name__} gave Triton the host's memory"
    state.launches += 1
    unwrapped = [
        Rows(getattr(x.tensor, "host", x.tensor), x.layout) if isinstance(x, Rows) else x
        for x in arguments
    ]
    with _disable_current_modes():
        compiler.run(body, real, unwrapped, constants)


def register():
    """From now on torch knows of a device beside the CPU."""
    backend_registration._setup_privateuseone_for_python_backend(DEVICE, _Runtime())


def install():
    """Make the device work, and make vfdtorch take it for CUDA with Triton installed."""
    register()
    torch._C._set_only_lift_cpu_tensors(True)
    torch.autograd.set_multithreading_enabled(False)
    _Dispatch().__enter__()
    obstacle = backend.device_obstacle

    def as_for_cuda(name, device):
        return obstacle(name, torch.device("cuda") if device.type == DEVICE else device)

    backend.device_obstacle = engine.device_obstacle = as_for_cuda
    backend._has_triton = lambda: True
    sys.modules["vfdtorch.kernels.vector.triton_launch"] = SimpleNamespace(run=_launch)
