"""A small set of links in which every two options meet at least once.

The options are the files in the folders of `conf/`, so a new one joins by itself. A key that
changes the physics joins through `KEYS`, or through `VARIANTS` if only some options have it.
An option that needs others beside it gets a line in `COMPANIONS`, and one that needs keys, such
as a size, gets a line in `SETTINGS`. Files come from `small_files.py`.
"""

import json
import random
from functools import cache
from itertools import combinations

import torch
import yaml
from hydra import compose, initialize_config_dir
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import OmegaConf
from small_files import file_keys

import vfdtorch as vfd
from vfdtorch.cli.keys import GROUPS
from vfdtorch.cli.launch import config_folder
from vfdtorch.core.checkpoints import shipped_weights
from vfdtorch.core.checks import InputError
from vfdtorch.network.parts import KINDS

KEYS = {
    "channel.pilots": ("null", "2"),
    "channel.relay_antennas": ("1", "2"),
    "channel.destination_antennas": ("1", "2"),
    "channel.geometry": ("null", "{relays: [[0.4, 0.3], [0.6, -0.2]]}"),
    "impairments.oscillator": ("null", "{offset: 0.01, linewidth: 0.002}"),
    "power.source_db": ("0", "3"),
    "power.relay_db": ("0", "-4"),
}
# Further values of a group: an option, and after it some of its keys.
VARIANTS = {
    "channel": [
        "multipath channel.profile=tdl_d channel.doppler=0.3",
        "recorded channel.columns=[0,0]",
    ],
    "code": ["ldpc code.algorithm=min_sum code.stop_on_syndrome=true"],
    "impairments": [
        "amplifier impairments.amplifier.backoff_db=[1,4] impairments.amplifier.phase_deg=[0,20]"
    ],
    "protocol": ["opportunistic protocol.relays=2"],
    "waveform": ["ofdm waveform.subcarriers=20 waveform.pilot_symbols=3 waveform.prefix=0.2"],
}
# Where an option is refused on the paper's link, these options make a link that takes it.
COMPANIONS = {
    "destination=lmmse": ["scheme=amplify"],
    "relay_modulation=relabelled": ["modulation=qam16"],
    **{f"relay_modulation={x}": [f"modulation={x}"] for x in ("bpsk", "psk8", "qam16", "qam64")},
}
# Keys that always come with an option. Small frames must fill whole symbols of every order.
SETTINGS = {
    "code=convolutional": ["code.info_bits=46"],
    "code=ldpc5g": ["code.coded_bits=96"],
    "channel=mobile": ["channel.pilot_spacing=8", "channel.doppler=0.5"],
}
SMALL = ["frames=3", "code.info_bits=48"]
# The commands take these without a `_target_`.
CLASSES = {"geometry": "Geometry", "oscillator": "Oscillator"}


@cache
def factors():
    """Each group or key with its values. The default comes first."""
    defaults = yaml.safe_load((config_folder() / "link.yaml").read_text())["defaults"]
    first = dict(next(iter(x.items())) for x in defaults if isinstance(x, dict))
    found = {}
    for group in GROUPS:
        names = sorted(x.stem for x in (config_folder() / group).glob("*.yaml"))
        found[group] = (*sorted(names, key=first[group].__ne__), *VARIANTS.get(group, []))
    return found | KEYS


def option_of(chosen, group):
    return chosen.get(group, factors()[group][0]).split()[0]


def words_of(chosen):
    words = []
    for name, x in chosen.items():
        if x != factors()[name][0]:
            words += f"{name}={x}".split() if name in GROUPS else [f"{name}={x}"]
    small = [x for x in SMALL if "code=ldpc" not in words or not x.startswith("code.")]
    return [*words, *small, *(x for word in words for x in SETTINGS.get(word, file_keys(word)))]


@cache
def _nodes():
    """Each option's config as JSON. One composition reads an option of every group."""
    nodes = {}
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        for place in range(max(len(factors()[x]) for x in GROUPS)):
            row = {x: factors()[x][place].split()[0] for x in GROUPS if place < len(factors()[x])}
            values = OmegaConf.to_container(compose("evaluate", [f"{k}={row[k]}" for k in row]))
            nodes |= {(group, x): json.dumps(values[group]) for group, x in row.items()}
    return nodes


_parsed = cache(yaml.safe_load)


@cache
def _resolved(text):
    return OmegaConf.to_container(OmegaConf.create(json.loads(text)), resolve=True)


def config_of(chosen):
    """What the words compose to, put together from the options one by one, which is faster."""
    values = {x: json.loads(_nodes()[x, option_of(chosen, x)]) for x in GROUPS}
    values["power"] = {"_target_": "vfdtorch.channel.Power"}
    for key, _, text in (word.partition("=") for word in words_of(chosen)):
        if key not in GROUPS:
            *parents, last = key.split(".")
            node = values
            for name in parents:
                node = node[name]
            node[last] = _parsed(text)
    for group in GROUPS:
        if "${" in (text := json.dumps(values[group])):
            read = {x: values[x] for x in GROUPS if x == group or f"{x}." in text}
            values[group] = _resolved(json.dumps(read))[group]
    return values


def _part(text, variant):
    settings = {key: x for key, x in json.loads(text).items() if key not in ("name", "checkpoint")}
    if "generators" in settings:
        settings["generators"] = [int(str(x), 8) for x in settings["generators"]]
    for key, name in CLASSES.items():
        if isinstance(settings.get(key), dict):
            settings[key]["_target_"] = f"vfdtorch.channel.{name}"
    try:
        made = instantiate(settings, _convert_="all")
    except InstantiationException as error:
        raise (error.__cause__ or error) from None
    shipped = isinstance(made, torch.nn.Module) and shipped_weights(made)
    return vfd.load_weights(made, variant=variant) if shipped else made


_shared_part = cache(_part)


def by_hand(chosen, part=_part):
    """The link as a program would make it, without the command line's code."""
    values = config_of(chosen)
    brought = values.pop("scheme")
    if option_of(chosen, "destination") == "lmmse":
        brought.pop("destination", None)
    nodes = {name: (values | brought)[name] for name in KINDS}
    variant = "ofdm" if is_ofdm(values) else ""
    parts = {name: part(json.dumps(x), variant) for name, x in nodes.items() if x["_target_"]}
    return vfd.Link(**parts, frames=values["frames"])


def is_ofdm(values):
    if target := values["waveform"]["_target_"]:
        return target.endswith("Ofdm")
    channel, hardware = values["channel"], values["impairments"]
    echoes = channel["_target_"].endswith("Multipath") or channel.get("columns", 0) is None
    measured = "input" in (hardware.get("amplifier") or {})
    return echoes or measured or hardware.get("oscillator") is not None


def refusal(chosen):
    try:
        by_hand(chosen, _shared_part)
    except InputError as error:
        return str(error)
    return None


def with_companions(pair):
    needed = (x.split("=") for name, value in pair for x in COMPANIONS.get(f"{name}={value}", []))
    return dict(needed) | dict(pair)


def covering():
    """The links, and the pairs that are refused with the message of each."""
    shuffler, names = random.Random(0), list(factors())
    options = [(name, x) for name in names for x in factors()[name]]
    pairs = [x for x in combinations(options, 2) if x[0][0] != x[1][0]]
    # The largest two groups come first, since they alone set the least number of links.
    pairs.sort(key=lambda pair: -len(factors()[pair[0][0]]) * len(factors()[pair[1][0]]))
    left = {frozenset(x): x for x in pairs}
    links, refused = [], {}
    while left:
        pair = left.pop(next(iter(left)))
        chosen = with_companions(pair)
        if cause := refusal(chosen):
            refused[pair] = cause
            continue
        links.append(_completed(chosen, left, shuffler))
        for met in combinations(links[-1].items(), 2):
            left.pop(frozenset(met), None)
    return links, refused


def _completed(chosen, left, shuffler):
    """Each other factor takes the allowed value that meets the most pairs that are left."""
    for name in shuffler.sample(list(factors()), len(factors())):
        if name not in chosen:
            values = shuffler.sample(factors()[name], len(factors()[name]))
            gains = {
                x: sum(frozenset({(name, x), y}) in left for y in chosen.items()) for x in values
            }
            values.sort(key=gains.get, reverse=True)
            wider = (with_companions([(name, x)]) | chosen for x in values)
            chosen = next(x for x in wider if not refusal(x))
    return chosen
