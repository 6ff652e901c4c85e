"""Seeds for the global generators, which a user's part may draw from."""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

_lock = threading.RLock()  # The generators belong to the process, so threads take turns.


@contextmanager
def seeded_globals(source: np.random.Generator, device: torch.device) -> Iterator[None]:
    """Seed the generators of torch, numpy, Python and Sionna from `source`, and put them back."""
    seed = int(source.integers(1 << 32))
    devices = [] if device.type == "cpu" else [device]
    with _lock, torch.random.fork_rng(devices, device_type=device.type), _seeded_sionna(seed):
        before = random.getstate(), np.random.get_state()
        random.seed(seed)
        np.random.seed(seed)
        torch.default_generator.manual_seed(seed)
        for place in devices:
            state = torch.Generator(place).manual_seed(seed).get_state()
            torch.get_device_module(place).set_rng_state(state, place)
        try:
            yield
        finally:
            random.setstate(before[0])
            np.random.set_state(before[1])


@contextmanager
def _seeded_sionna(seed: int) -> Iterator[None]:
    """Sionna has generators of its own. A program that has not imported it has none to seed."""
    config = getattr(sys.modules.get("sionna.phy.config"), "config", None)
    if config is None or not hasattr(config, "torch_rng"):
        yield
        return
    python, bits = config.py_rng, config.np_rng.bit_generator
    generators = [config.torch_rng(x) for x in config.available_devices]
    before = python.getstate(), bits.state, [x.get_state() for x in generators]
    # Each gets another seed than the global generator of its kind, whose draws it would repeat.
    seeds = np.random.SeedSequence(seed).generate_state(2 + len(generators)).tolist()
    python.seed(seeds.pop())
    bits.state = type(bits)(seeds.pop()).state
    for generator in generators:
        generator.manual_seed(seeds.pop())
    try:
        yield
    finally:
        python.setstate(before[0])
        bits.state = before[1]
        for generator, state in zip(generators, before[2], strict=True):
            generator.set_state(state)
