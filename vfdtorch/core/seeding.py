"""Seeds for the global generators, which a user's part may draw from."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

_lock = threading.RLock()  # The generators belong to the process, so threads take turns.


@contextmanager
def seeded_globals(source: np.random.Generator, device: torch.device) -> Iterator[None]:
    """Seed torch's, numpy's and Python's generators from `source`, and put them back after."""
    seed = int(source.integers(1 << 32))
    devices = [] if device.type == "cpu" else [device]
    with _lock, torch.random.fork_rng(devices, device_type=device.type):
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
