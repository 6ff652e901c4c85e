"""The devices and cores that this process can use."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from vfdtorch.core.checks import SettingError, integer

NO_FLOAT64 = "has no float64, which the link needs."


def checked_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        if device.type == "cpu":
            return torch.device("cpu")
        if device.index is None:
            device = torch.device(
                device.type, own_device_index(torch.get_device_module(device).device_count())
            )
        torch.zeros(1, device=device).item()
    except Exception:  # Each build of torch refuses in its own way.
        found = torch.accelerator.current_accelerator(check_available=True)
        allowed = "cpu" if found is None else f"cpu, {found.type}, {found.type}:<index>"
        raise SettingError(
            "device", name, f"is not available. This machine has: {allowed}."
        ) from None
    try:
        torch.zeros(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        raise SettingError("device", name, f"{NO_FLOAT64} Use device=cpu.") from None
    return device


@contextmanager
def without_tf32() -> Iterator[None]:
    """Products and convolutions keep all bits of float32. The process's settings return after.

    Torch has older and newer switches for this, and refuses to read the older ones while the two
    disagree. So both are set.
    """
    backends: Any = torch.backends
    cudnn, mkldnn = backends.cudnn, backends.mkldnn
    switches = (backends.cuda.matmul, cudnn.conv, cudnn.rnn, mkldnn.matmul, mkldnn.conv, mkldnn.rnn)
    before = [x.fp32_precision for x in switches]
    for switch in switches:
        switch.fp32_precision = "ieee"
    products = torch.get_float32_matmul_precision()
    try:
        convolutions = cudnn.allow_tf32
    except RuntimeError:  # It disagrees with "ieee".
        convolutions = True
    torch.set_float32_matmul_precision("highest")
    cudnn.allow_tf32 = False
    cudnn.conv.fp32_precision = cudnn.rnn.fp32_precision = "ieee"
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(products)
        cudnn.allow_tf32 = convolutions
        for switch, precision in zip(switches, before, strict=True):
            switch.fp32_precision = "none"  # It follows the general switch again, if it did.
            if switch.fp32_precision != precision:
                switch.fp32_precision = precision


def own_device_index(visible: int) -> int | None:
    """This rank's device index under torchrun or Slurm, which may have hidden other devices."""
    rank = os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID"))
    return None if rank is None else int(rank) % visible


def checked_threads(threads: int | None, sharers: int = 1) -> int:
    """None takes this process's share of the cores that it may run on, but at most 8."""
    if threads is not None:
        return integer("threads", threads, 1, 1024)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(8, (cores or 1) // int(os.environ.get("LOCAL_WORLD_SIZE", sharers))))


def keep_freed_memory() -> None:
    """Make glibc reuse a block's memory for the next, where it would fault it in afresh.

    It holds for the whole process, so only the command line calls it.
    """
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, arena_max = -1, -3, -8
        for option, value in ((trim_threshold, 1 << 30), (mmap_threshold, 1 << 25), (arena_max, 1)):
            ctypes.CDLL(None).mallopt(option, value)
