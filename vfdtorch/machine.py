"""The devices and cores that this process can use."""

import os

import torch

from vfdtorch.checks import SettingError, integer


def checked_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        if device.type == "cpu":
            return torch.device("cpu")
        torch.zeros(1, device=device).item()
    except Exception:  # Each build of torch refuses in its own way.
        found = torch.accelerator.current_accelerator(check_available=True)
        allowed = "cpu" if found is None else f"cpu, {found.type}, {found.type}:<index>"
        raise SettingError(
            "device", name, f"is not available. This machine has: {allowed}."
        ) from None
    return device


def checked_threads(threads: int | None) -> int:
    """None takes this process's share of the cores that it may run on, but at most 8."""
    if threads is not None:
        return integer("threads", threads, 1, 1024)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(8, (cores or 1) // int(os.environ.get("LOCAL_WORLD_SIZE", "1"))))
