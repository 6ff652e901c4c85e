"""`vfdtorch doctor`: this installation, checked and timed, as one text for a report."""

import platform
import sys
import time
from importlib import metadata

import torch

from vfdtorch import __version__
from vfdtorch.core.backend import device_obstacle, self_check, use_backend
from vfdtorch.core.checks import InputError
from vfdtorch.core.machine import checked_threads
from vfdtorch.core.trees import map_tensors
from vfdtorch.network import Link

_PACKAGES = ("torch", "triton", "llvmlite", "numpy", "lightning", "hydra-core", "sionna-no-rt")
_TIMED_RUNS = {"cpu": 32, "cuda": 1024}


def run(arguments: list[str]) -> None:
    """Exits with status 1 if a kernel is at fault."""
    if arguments in (["-h"], ["--help"]):
        print(
            "usage: vfdtorch doctor\n\nPrints versions and devices, checks and times the kernels."
        )
        return
    if arguments:
        raise InputError(f"doctor takes no arguments, but got {arguments[0]!r}")
    print(f"vfdtorch {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{name} {_version(name)}" for name in _PACKAGES))
    devices = [torch.device("cuda", i) for i in range(torch.cuda.device_count())]
    torch.set_num_threads(1)
    healthy = [_examine(device) for device in (torch.device("cpu"), *devices)]
    if not devices:
        print("\nno GPU found")
    if not all(healthy):
        sys.exit(1)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"


def _examine(device: torch.device) -> bool:
    print(f"\n{device}: {_described(device)}")
    healthy = True
    for backend in ("fused", "triton") if device.type == "cpu" else ("triton",):
        if cause := device_obstacle(backend, device):
            print(f"  {backend}: cannot take {cause}")
            continue
        faults = []
        for name in self_check.samples:
            faults.append(self_check.fault(name, device, backend))
            print(f"  {backend}, {name}: {faults[-1] or 'agrees with the torch path'}", flush=True)
        healthy &= not any(faults)
        if (backend, device.type) == ("triton", "cpu"):
            print("  triton: interpreted, and so not timed")
        elif not any(faults):
            print(f"  {backend}: {_speed(device, backend)}", flush=True)
    print(f"  torch: {_speed(device, 'torch')}")
    return healthy


def _described(device: torch.device) -> str:
    if device.type == "cpu":
        kind = f"{platform.machine()}, {torch.backends.cpu.get_cpu_capability()}"
        return f"{kind}, {checked_threads(None)} cores in use by default, timed on one"
    gpu = torch.cuda.get_device_properties(device)
    return f"{gpu.name}, capability {gpu.major}.{gpu.minor}, {gpu.total_memory / 2**30:.0f} GiB"


@torch.no_grad()
def _speed(device: torch.device, backend: str) -> str:
    """Time a second batch of the default link, since the first one compiles the kernels."""
    link, runs = Link(), _TIMED_RUNS[device.type]
    try:
        draws = map_tensors(lambda x: x.to(device), link.draw(12.0, runs))
        link.to(device)
        with use_backend(backend):
            for _ in range(2):
                start = time.perf_counter()
                ber = ((link(draws).info < 0) != draws.bits).float().mean().item()
                seconds = time.perf_counter() - start
    except torch.OutOfMemoryError:
        return f"a batch of {runs} runs does not fit the memory"
    return f"{runs / seconds:,.0f} runs/s in a batch of {runs}, BER {ber:.3e} at 12 dB"
