"""Follow a pass on a device that is not there: meta tensors have shapes and no values."""

from collections import Counter
from contextlib import contextmanager

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from vfdtorch.channel import Channel, Impairments, Impulsive, MobileChannel, Rapp
from vfdtorch.coding import SerialCode
from vfdtorch.core import backend
from vfdtorch.core.trees import map_tensors
from vfdtorch.destination import LearnedMap, Lmmse, ReliabilityAware
from vfdtorch.network import FullDuplex, HalfDuplex, Link
from vfdtorch.receiver import (
    DataAided,
    LearnedDetector,
    NeuralEstimator,
    RobustDetector,
    ToldDetector,
)
from vfdtorch.relay import Always, Amplify, Crc, JointRelay, LearnedThreshold, NeuralSelector

ITERATIONS = 2
ROUGH = Impairments(Rapp(), Impulsive())
LINKS = {
    "default": lambda: {},
    "joint": lambda: {
        "selector": Always(),
        "relay": JointRelay(passes=2),
        "destination": ReliabilityAware(passes=2),
    },
    "learned": lambda: {
        "selector": NeuralSelector(),
        "destination": LearnedMap(iterations=ITERATIONS),
    },
    "threshold": lambda: {"selector": LearnedThreshold(), "channel": Channel(pilots=2)},
    "robust": lambda: {"impairments": ROUGH, "detector": RobustDetector()},
    "told": lambda: {"impairments": ROUGH, "detector": ToldDetector(), "protocol": HalfDuplex()},
    "learned detector": lambda: {"impairments": ROUGH, "detector": LearnedDetector(4)},
    "data aided": lambda: {"channel": MobileChannel(), "estimator": DataAided(steps=1)},
    "neural estimator": lambda: {"channel": MobileChannel(), "estimator": NeuralEstimator()},
    "amplify": lambda: {"selector": Always(), "relay": Amplify(), "destination": Lmmse(passes=2)},
    "antennas": lambda: {
        "selector": Crc(),
        "protocol": FullDuplex(),
        "channel": Channel(relay_antennas=2, destination_antennas=2),
    },
}


class Calls(TorchDispatchMode):
    """Counts operators by name, and copies from the host."""

    def __init__(self):
        super().__init__()
        self.counts, self.uploads = Counter(), 0

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        self.counts[str(operator)] += 1
        out = operator(*args, **(kwargs or {}))
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        hosted = any(x.is_cpu and (x.ndim or "copy" in str(operator)) for x in tensors)
        self.uploads += hosted and any(getattr(x, "is_meta", False) for x in tree_leaves(out))
        return out


def on_meta(name, **sizes):
    """A link and its draws. Reading any value back from them raises an error."""
    small = {"frames": 3, "code": SerialCode(16, iterations=ITERATIONS)}
    link = Link(**(sizes or small), **LINKS[name]())
    return link.to("meta"), map_tensors(lambda x: x.to("meta"), link.draw(12.0, 32))


@contextmanager
def recorded_launches(monkeypatch):
    """The Triton backend, whose launches are listed and not made."""
    from vfdtorch.kernels.vector import triton_launch

    launches = []
    with monkeypatch.context() as patch, backend.use_backend("triton"):
        patch.setattr(triton_launch, "start", lambda kernel, *_: launches.append(kernel))
        patch.setattr(backend, "device_obstacle", lambda *_: "")
        patch.setattr(backend.self_check, "passes", lambda _: True)
        yield launches
