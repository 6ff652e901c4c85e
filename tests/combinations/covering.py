"""A small set of links in which every two options meet at least once.

The options are the files in the folders of `conf/`, so a new one joins by itself. A key that
changes the physics joins through `KEYS`.
"""

import random
import warnings
from functools import cache
from itertools import combinations

import yaml
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from vfdtorch.cli.keys import GROUPS
from vfdtorch.cli.launch import config_folder
from vfdtorch.cli.links import build_link
from vfdtorch.core.checks import InputError

KEYS = {
    "channel.pilots": ("null", "2"),
    "channel.relay_antennas": ("1", "2"),
    "channel.destination_antennas": ("1", "2"),
    "channel.geometry": ("null", "{relays: [[0.4, 0.3], [0.6, -0.2]]}"),
}
# Small frames that fill whole symbols of every order.
SIZES = {"code=convolutional": ["code.info_bits=46"], "code=ldpc5g": ["code.coded_bits=96"]}
SMALL = ["frames=3", "code.info_bits=48"]
# Where an option is refused on the paper's link, this makes a link that takes it.
COMPANIONS = {"destination=lmmse": "scheme=amplify"}


@cache
def factors():
    """Each group or key with its values. The default comes first."""
    defaults = yaml.safe_load((config_folder() / "link.yaml").read_text())["defaults"]
    first = dict(next(iter(x.items())) for x in defaults if isinstance(x, dict))
    found = {}
    for group in GROUPS:
        names = sorted(x.stem for x in (config_folder() / group).glob("*.yaml"))
        found[group] = tuple(sorted(names, key=first[group].__ne__))
    return found | KEYS


def words_of(chosen):
    words = [f"{name}={x}" for name, x in chosen.items() if x != factors()[name][0]]
    return [*words, *SMALL, *(x for word in words for x in SIZES.get(word, []))]


@cache
def _composed(*words):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return OmegaConf.to_container(compose("evaluate", list(words)))


def config_of(chosen):
    """What the words compose to, put together from the options one by one, which is faster."""
    values = {x: _composed(f"{x}={chosen.get(x, factors()[x][0])}")[x] for x in GROUPS}
    keys = [x for x in words_of(chosen) if x.partition("=")[0] not in GROUPS]
    config = OmegaConf.merge(values, OmegaConf.from_dotlist(keys))
    return OmegaConf.to_container(config, resolve=True)


def refusal(chosen):
    try:
        with warnings.catch_warnings(action="ignore"):
            build_link(config_of(chosen))
    except InputError as error:
        return str(error)
    return None


def covering():
    """The links, and the pairs that are refused with the message of each."""
    shuffler, names = random.Random(0), list(factors())
    options = [(name, x) for name in names for x in factors()[name]]
    left = {frozenset(x): x for x in combinations(options, 2) if x[0][0] != x[1][0]}
    links, refused = [], {}
    while left:
        pair = left.pop(next(iter(left)))
        needed = [COMPANIONS[f"{k}={x}"].split("=") for k, x in pair if f"{k}={x}" in COMPANIONS]
        chosen = dict(needed) | dict(pair)
        if cause := refusal(chosen):
            refused[pair] = cause
            continue
        whole = _completed(chosen, left, shuffler, lambda _: True)
        if refusal(whole):
            whole = _completed(chosen, left, shuffler, lambda x: not refusal(x))
        links.append(whole)
        for met in combinations(whole.items(), 2):
            left.pop(frozenset(met), None)
    return links, refused


def _completed(chosen, left, shuffler, allowed):
    """Each other factor takes the value that meets the most pairs that are left."""
    for name in shuffler.sample(list(factors()), len(factors())):
        if name not in chosen:
            values = shuffler.sample(factors()[name], len(factors()[name]))
            gains = {
                x: sum(frozenset({(name, x), y}) in left for y in chosen.items()) for x in values
            }
            values.sort(key=gains.get, reverse=True)
            chosen = next(x for x in (chosen | {name: value} for value in values) if allowed(x))
    return chosen
