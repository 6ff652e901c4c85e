"""The options in conf/, read without Hydra, and small files for those that need one."""

import copy
from functools import cache
from pathlib import Path

import numpy as np
import yaml

CONF = Path(__file__).parents[1] / "conf"


def options_of(group):
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


@cache
def _file(name):
    return yaml.safe_load((CONF / f"{name}.yaml").read_text("utf-8"))


def defaults_list(name):
    return _file(name).get("defaults", [])


def own_keys(name):
    return copy.deepcopy({key: x for key, x in _file(name).items() if key != "defaults"})


def merged(old, new):
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: merged(old.get(key), x) for key, x in new.items()}


def option(group, name):
    """An option's keys, with those of the options that it extends."""
    found = {}
    for base in defaults_list(f"{group}/{name}"):
        if base != "_self_":
            folder, _, stem = base.removesuffix("@_here_").rpartition("/")
            found = merged(found, option(folder.lstrip("/") or group, stem))
    return merged(found, own_keys(f"{group}/{name}"))


def default_options(command):
    entries = (x for x in defaults_list(command) if isinstance(x, dict))
    return {group: name for x in entries for group, name in x.items() if " " not in group}


def write_inputs(folder):
    """The required keys of each option that reads a file."""
    random = np.random.default_rng(0)
    x = random.normal(size=(3000, 2)) @ [1, 1j]
    hamming = [[1, 1, 0, 1, 1, 0, 0, 0], [1, 0, 1, 1, 0, 1, 0, 0], [0, 1, 1, 1, 0, 0, 1, 1]]
    paths = {name: str(folder / f"{name}.npy") for name in "xyh"}
    for name, array in {"x": x, "y": x - 0.01 * x * abs(x) ** 2, "h": hamming}.items():
        np.save(paths[name], array)
    return {
        "recorded": {"file": paths["x"]},
        "ldpc": {"file": paths["h"]},
        "measured": {"amplifier": {"input": paths["x"], "output": paths["y"]}},
    }


def runnable(group, name, inputs):
    """An option with its files named, and its references to other keys at their fallbacks."""
    node = merged(option(group, name), inputs.get(name, {}))
    return {
        key: int(x.rpartition(",")[2][:-1]) if str(x).startswith("${oc.select") else x
        for key, x in node.items()
    }
