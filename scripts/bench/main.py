"""Run the benchmark's sections. Keep the machine idle meanwhile."""

import argparse
import platform
import re
from pathlib import Path

import torch
from chain import chain, release, scaling, stopping
from commands import commands, startup
from decoders import fused, torch_path
from gradients import gradients
from ldpc import ldpc
from ofdm import ofdm
from receivers import receivers

from vfdtorch.core.machine import keep_freed_memory

SECTIONS = {
    "commands": commands,
    "startup": startup,
    "fused": fused,
    "gradients": gradients,
    "ldpc": ldpc,
    "torch": torch_path,
    "release": release,
    "chain": chain,
    "receivers": receivers,
    "ofdm": ofdm,
    "scaling": scaling,
    "stopping": stopping,
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = found[1] if found else platform.processor()
    return f"{name}, {torch.backends.cpu.get_cpu_capability()}"


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}. There are: {', '.join(SECTIONS)}")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    print(f"{processor()}, torch {torch.__version__}. One thread unless stated.")
    for name in SECTIONS:
        if name == "chain":
            keep_freed_memory()  # As the command line does. The decoders ran without it.
        if name in chosen:
            SECTIONS[name]()


if __name__ == "__main__":
    main()
