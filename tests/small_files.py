"""The keys that the options with a user's data need, and small files for them to name."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

_KEYS = {
    "impairments=measured": {
        "impairments.amplifier.input": "x",
        "impairments.amplifier.output": "y",
    },
    "channel=recorded": {"channel.file": "gains"},
    "code=ldpc": {"code.file": "checks"},
}


def file_keys(option):
    """The gains have 64 subcarriers, and the code has 48 bits in 96."""
    return [f"{key}={_folder() / name}.npy" for key, name in _KEYS.get(option, {}).items()]


@cache
def _folder():
    folder, random = Path(tempfile.mkdtemp(prefix="vfdtorch-tests-")), np.random.default_rng(0)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    x = np.fft.ifft(random.normal(size=(4000, 2)) @ [1, 1j] * (abs(np.fft.fftfreq(4000)) < 1 / 8))
    bent = x / np.sqrt(1 + 0.2 * abs(x / x.std()) ** 2)
    unit = np.eye(48, dtype=np.uint8)
    data_bits = sum(np.roll(unit, shift, 0) for shift in (0, 5, 17))
    arrays = {
        "x": x,
        "y": bent + 0.1j * np.roll(bent, 1),
        "gains": np.fft.fft(random.normal(size=(2000, 4, 2)) @ [1, 1j], 64).astype(np.complex64),
        "checks": np.hstack([data_bits, unit + np.eye(48, k=-1, dtype=np.uint8)]),
    }
    for name, array in arrays.items():
        np.save(folder / name, array)
    return folder
