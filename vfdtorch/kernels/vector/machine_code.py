"""From LLVM's text to instructions for this CPU, and from those to a function that Python calls."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

Kernel = Callable[[bytes], None]
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_char_p)  # Such a call releases Python's lock.


class Host(NamedTuple):
    triple: str
    cpu: str
    features: str
    llvm: tuple[int, ...]


@cache
def host() -> Host:
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = ""
    triple, cpu = binding.get_process_triple(), binding.get_host_cpu_name()
    return Host(triple, cpu, features, binding.llvm_version_info)


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, cpu, features, _ = host()
    target = binding.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, 3, relocation, "jitdefault", jit=True)


def compiled(text: str) -> bytes:
    """An object file."""
    context, machine = binding.create_context(), _machine()
    module = binding.parse_assembly(text, context)
    module.triple, module.data_layout = host().triple, str(machine.target_data)
    module.verify()
    options = binding.create_pipeline_tuning_options(speed_level=3)
    options.slp_vectorization = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


@cache
def _engine() -> Any:
    """It owns the memory of all loaded kernels, and so lives as long as the process."""
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())


def loaded(name: str, object_file: bytes) -> Kernel:
    engine = _engine()
    if not engine.get_function_address(name):
        engine.add_object_file(binding.ObjectFileRef.from_data(object_file))
        engine.finalize_object()
    return _SIGNATURE(engine.get_function_address(name))
