"""Compile a Triton kernel for a GPU that need not be there, and read what it would use."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import triton
from triton.backends.compiler import GPUTarget

from vfdtorch.kernels.vector.triton_launch import OPTIONS, Recipe, build

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}


class Usage(NamedTuple):
    """Of one thread."""

    registers: int
    spilled_bytes: int


def usage(recipe: Recipe, target: str) -> Usage:
    gpu = TARGETS[target]
    kernel = build(recipe, gpu.warp_size)
    source = triton.compiler.ASTSource(kernel.function, kernel.signature)
    made = triton.compile(source, gpu, OPTIONS[gpu.backend]).asm
    if gpu.backend == "hip":
        return _numbers(made["amdgcn"], r"\.vgpr_count:", r"\.private_segment_fixed_size:")
    with tempfile.TemporaryDirectory() as folder:
        (binary := Path(folder, "kernel.cubin")).write_bytes(made["cubin"])
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", str(binary)]
        return _numbers(subprocess.check_output(command, text=True), "REG:", "STACK:")


def _numbers(text: str, *names: str) -> Usage:
    return Usage(*(int(re.findall(name + r"\s*(\d+)", text)[0]) for name in names))
