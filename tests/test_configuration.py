"""The tables of docs/configuration.md agree with conf/ and with the checks in the code.

A cell under "allowed" states a range as "A to B", "at least A", "above A" or "above A, at most B",
after "integer", "each" or nothing. It states a choice as values in backticks.
"""

import importlib.util
import math
import re
from functools import cache
from typing import NamedTuple

import pytest
import yaml
from pages import DOCS
from shipped_configs import (
    CONF,
    default_options,
    merged,
    option,
    options_of,
    own_keys,
    runnable,
    write_inputs,
)

from vfdtorch import Link, Sweep, outage_curves
from vfdtorch.channel import Power
from vfdtorch.cli.evaluate import EvaluateConfig
from vfdtorch.cli.keys import GROUPS
from vfdtorch.cli.links import _octal, _settings
from vfdtorch.cli.report import ReportConfig
from vfdtorch.cli.train import _AUTO_ORDER, TrainConfig
from vfdtorch.cli.typed import _typed, build, construct
from vfdtorch.coding import Uncoded
from vfdtorch.core.checks import InputError
from vfdtorch.core.ranges import expanded, is_range
from vfdtorch.exporting import Export
from vfdtorch.learning import LinkTrainer, Training, Validation
from vfdtorch.montecarlo.engine import Evaluation
from vfdtorch.montecarlo.grid import entry_of
from vfdtorch.relay import LearnedThreshold
from vfdtorch.report.comparison import Compare
from vfdtorch.report.figure_settings import FigureSettings
from vfdtorch.report.overlay_types import OverlaySettings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LINK = Link(code=Uncoded(8))
FOLDERS = {x.parent.relative_to(CONF).as_posix() for x in CONF.glob("*/**/*.yaml")}
# The page lists the keys of compare, figure and training by command. Recipes are never chosen.
CHOSEN = sorted(FOLDERS - {"compare", "figure", "training", "recipe/pair"})
COMMANDS = {
    "Keys of the link": own_keys("base") | own_keys("link"),
    "Keys of evaluate": own_keys("evaluate"),
    "Keys of comparisons and figures": {x: option(x, "default") for x in ("compare", "figure")},
    "Keys of report": own_keys("report"),
    "Keys of export": own_keys("export"),
    "Keys of train": own_keys("train") | own_keys("training/default"),
}
SECTIONS = {"power": Power, "sweep": Sweep, "compare": Compare, "figure": FigureSettings}
SECTIONS |= {"overlay": OverlaySettings, "train": Training, "validation": Validation}
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]*(?: - 1)?"
RANGE = re.compile(rf"(above |at least )?({NUMBER})(?:(?: to |, at most )({NUMBER}))?")


class Row(NamedTuple):
    """One key under one option, or under None if the key belongs to a command."""

    heading: str
    option: str | None
    key: str
    allowed: str
    default: str


def ticked(cell):
    return re.findall(r"`([^`]+)`", cell)


@cache
def table_lines():
    found, heading, header = [], "", None
    for line in (DOCS / "configuration.md").read_text("utf-8").splitlines():
        heading = line.strip("# ").replace("`", "") if line.startswith("#") else heading
        cells = [x.strip() for x in line.strip("|").split("|")] if line.startswith("|") else None
        if cells and header and cells[0] != "---":
            found.append((heading, dict(zip(header, cells, strict=True))))
        header = cells and (header or cells)
    return found


def rows_of(heading, cells):
    named = cells.get("options")
    names = [None] if named is None else ticked(named)
    if named and named.startswith("all"):
        assert set(names) <= set(options_of(heading))
        names = [x for x in options_of(heading) if x not in names]
    defaults = ticked(cells["default"])
    for name, default in zip(
        names, defaults * len(names) if not defaults[1:] else defaults, strict=True
    ):
        yield from (Row(heading, name, x, cells["allowed"], default) for x in ticked(cells["key"]))


ROWS = [row for at, cells in table_lines() if "key" in cells for row in rows_of(at, cells)]


def leaves(node, prefix):
    if not isinstance(node, dict):
        return {prefix.lstrip("."): node}
    inner = (leaves(x, f"{prefix}.{key}") for key, x in node.items() if key != "_target_")
    return {key: x for found in inner for key, x in found.items()}


def shipped_defaults():
    found = {}
    for heading, node in COMMANDS.items():
        own = {key: x for key, x in node.items() if key not in ("command", "hydra")}
        found |= {(heading, None, key): x for key, x in leaves(own, "").items()}
    for group in set(CHOSEN) - {"experiment"}:
        base, prefix = group.removeprefix("relay_"), group.replace("/", ".")
        for name in options_of(group):
            if group == "hydra/launcher":  # It extends a file of Hydra's.
                keys = leaves(own_keys(f"{group}/{name}"), prefix)
            else:
                keys = leaves(option(group, name), prefix)
            if base != group and name in options_of(base):  # The page lists only what differs.
                shared = leaves(option(base, name), prefix)
                assert shared.keys() <= keys.keys()
                keys = {key: x for key, x in keys.items() if (key, x) not in shared.items()}
            found |= {(group, name, key): x for key, x in keys.items()}
    return found


def as_value(text):
    if is_range(text):
        return expanded("default", text)
    return yaml.safe_load(text)


def as_documented(value):
    if value == "outputs/${command}-${now:%Y%m%d-%H%M%S}":
        return "outputs/COMMAND-TIME"
    return re.sub(r"\$\{oc.select:(.*),\d+\}", r"\1", value) if isinstance(value, str) else value


def test_the_page_has_each_key_once_with_its_default():
    documented = {row[:3]: as_value(row.default) for row in ROWS}
    assert len(documented) == len(ROWS)
    assert documented == {key: as_documented(x) for key, x in shipped_defaults().items()}


def test_the_page_has_each_option_with_the_default_first():
    listed = {}
    for heading, cells in table_lines():
        if "option" in cells:
            listed.setdefault(heading, []).extend(ticked(cells["option"]))
    assert {x: sorted(names) for x, names in listed.items()} == {x: options_of(x) for x in CHOSEN}
    defaults = default_options("link") | default_options("evaluate") | default_options("train")
    assert all(listed[x][0] == defaults[x] for x in listed if defaults.get(x))
    (part,) = (cells for _, cells in table_lines() if cells.get("key") == "`part`")
    assert ticked(part["meaning"]) == ["auto", *_AUTO_ORDER]


def companions(row, value):
    """The other keys that a value needs beside it."""
    if row.key.startswith("detector.outlier"):
        return {"noise": "mixture"}
    if row.key == "code.learn_normalisation":
        return {"algorithm": "min_sum"}
    if row[1:3] == ("ldpc5g", "code.info_bits") and value:
        return {"coded_bits": 2 * int(value)}
    return {}


def apply(row, value, inputs):
    """Hands the value to the code that checks it."""
    first, *path = row.key.split(".")
    node = value
    for name in reversed(path):
        node = {name: node}
    if first in GROUPS:
        node = merged(runnable(first, row.option, inputs), node | companions(row, value))
        part = build(_settings(_octal(node[path[0]] if first == "scheme" else node)), first)
        if row.key == "channel.pilots":  # It depends on the waveform, which the link chooses.
            LINK.with_parts(channel=part)
    elif first in SECTIONS:
        construct(SECTIONS[first], node, first)
    elif first == "scheduler":
        LinkTrainer(LINK.with_parts(selector=LearnedThreshold()), scheduler_interval=value)
    elif first == "frames":
        LINK.with_parts(frames=value)
    elif first == "outage":
        outage_curves(LINK, [0], value)
    elif row.heading == "Keys of export":
        Export(LINK, **{"snr_db": 0, "runs": 1, "seed": 0, first: value})
    elif first in ("figures", "mat"):
        command = {"evaluate": EvaluateConfig, "report": ReportConfig, "train": TrainConfig}
        _typed(value, command[row.heading.split()[-1]].__annotations__[first], first)
    else:
        Evaluation([entry_of("a", LINK)], Sweep(), **{"seed": 0, first: value})


def as_number(text):
    text, less, _ = text.replace(",", "").partition(" - 1")
    base = text.rstrip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    power = text[len(base) :].translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    return yaml.safe_load(base) ** int(power or 1) - bool(less)


def ends(allowed, stated):
    """The values at the ends of a range that must be accepted, and those just beyond them."""
    word, low, high = stated.groups()
    assert word or high, f"a number that is no range: {allowed}"

    def beyond(x, side):
        return x + side if allowed.startswith("integer") else math.nextafter(x, side * math.inf)

    low = as_number(low)
    good, bad = ([low + 1e-6], [low]) if word == "above " else ([low], [beyond(low, -1)])
    if high:
        return [*good, as_number(high)], [*bad, beyond(as_number(high), 1)]
    return [*good, 1e9], bad


def shaped(allowed, x):
    return [x, x] if allowed.startswith("pair") else [x] if allowed.startswith("list") else x


def checkable(row):
    """Lightning checks its own keys, and the keys of `auto` go to the class of `ofdm`."""
    return not row.key.startswith("trainer.") and row.option != "auto"


def distinct(rows):
    """Options of one class that a row describes alike are tried once."""
    groups = ("channel", "modulation", "sweep")
    classes = {(x, y): option(x, y).get("_target_") for x in groups for y in options_of(x)}
    return list({(classes.get(x[:2], x[:2]), x.key, x.allowed): x for x in rows}.values())


def range_in(allowed):
    (found,) = list(RANGE.finditer(re.sub(r"`[^`]*`", "", allowed))) or [None]
    return found


def is_choice(allowed):
    return re.fullmatch(r"(list of )?(`\w+`(, or |, | or )?)+", allowed)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return write_inputs(tmp_path_factory.mktemp("inputs"))


@pytest.mark.parametrize(
    "row",
    distinct(x for x in ROWS if checkable(x) and (range_in(x.allowed) or is_choice(x.allowed))),
    ids=lambda row: f"{row.key}-{row.option or row.heading.split()[-1]}",
)
def test_the_code_allows_the_stated_values_and_no_others(row, inputs):
    if row.option == "ldpc5g" and not importlib.util.find_spec("sionna"):
        pytest.skip("needs the ldpc extra")
    words = [x for x in ticked(row.allowed) if x.isidentifier() or x.isdigit()]
    if stated := range_in(row.allowed):
        good, bad = ([shaped(row.allowed, x) for x in xs] for xs in ends(row.allowed, stated))
        good += map(yaml.safe_load, words)
        bad += [] if "null" in words else [None]
    elif words == ["null"]:
        good, bad = [None], [1]
    else:
        with pytest.raises(InputError) as refusal:
            apply(row, 3 if words[0].isdigit() else shaped(row.allowed, "other"), inputs)
        listed = re.search(r"must be (?:one of )?(.*?)(\.|, not)", str(refusal.value))[1]
        assert set(re.split(", | or ", listed)) - {"null"} == set(words) - {"null"}
        good, bad = [None] * ("null" in words), []
    for value in good:
        apply(row, value, inputs)
    for value in bad:
        with pytest.raises(InputError, match=row.key.rpartition(".")[2]):
            apply(row, value, inputs)
