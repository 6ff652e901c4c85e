"""Links that can behave differently never share counts or a folder."""

import functools
import importlib
import json
import random
import shutil
import sys
import threading
import warnings

import numpy as np
import pytest
import torch

from vfdtorch import Link, Sweep, load_results, rows_of, simulate
from vfdtorch.channel import Channel, Fading, Rayleigh
from vfdtorch.coding import SerialCode, Uncoded
from vfdtorch.montecarlo.tasks import Task
from vfdtorch.relay import NeuralSelector, SquareDeviation
from vfdtorch.report.inputs import read_inputs
from vfdtorch.report.rows import COLUMNS, write_csv

small = functools.partial(Link, code=SerialCode(32), frames=2)
SWEEP = Sweep([4], 64, None)


def errors(links, sweep=SWEEP, **options):
    return [row["bit_errors"] for row in rows_of(simulate(links, sweep, **options))]


class Rule(torch.nn.Module):
    def __init__(self, rule):
        super().__init__()
        self.rule = rule

    def forward(self, seen):
        return self.rule(seen.deviation)


class Below:
    def __init__(self, limit):
        self.limit = limit

    def __call__(self, deviation):
        return deviation < self.limit


class Scaled(Fading):
    __slots__ = ("size",)

    def __init__(self, size):
        self.size = size

    def draw(self, random, shape):
        return self.size * Rayleigh().draw(random, shape)


class Quieter(Link):
    def transmit(self, draws):
        return super().transmit(draws) * self.size


def class_in_a_closure(x):
    class Inner(torch.nn.Module):
        def forward(self, seen):
            return seen.deviation < x

    return small(Inner())


def changed_base(x):
    base = type("Base", (torch.nn.Module,), {"limit": x})
    kind = type("Child", (base,), {"forward": lambda self, seen: seen.deviation < self.limit})
    return small(kind())


def hooked(x):
    selector = SquareDeviation()
    selector.register_forward_hook(lambda _, given, out: given[0].deviation < x)
    return small(selector)


def unsaved_buffer(x):
    selector = Rule(None)
    selector.register_buffer("limit", torch.tensor(x), persistent=False)
    selector.forward = lambda seen: seen.deviation < selector.limit
    return small(selector)


def link_subclass(x):
    link = Quieter(code=SerialCode(32), frames=2)
    link.size = x
    return link.with_parts(frames=3)


def own_order(x):
    code = SerialCode(32)
    code.interleaver.order = code.interleaver.order.roll(int(x * 10))
    code.interleaver.inverse = code.interleaver.order.argsort()
    return small(code=code)


KINDS = {
    "closure": lambda x: small(Rule(lambda d: d < x)),
    "default": lambda x: small(Rule(lambda d, limit=x: d < limit)),
    "partial": lambda x: small(Rule(functools.partial(torch.lt, other=x))),
    "object": lambda x: small(Rule(Below(x))),
    "method": lambda x: small(Rule(Below(x).__call__)),
    "fading": lambda x: small(channel=Channel(fading=Scaled(x))),
    **{f.__name__: f for f in (class_in_a_closure, changed_base, hooked, unsaved_buffer)},
    **{f.__name__: f for f in (link_subclass, own_order)},
}


@pytest.mark.parametrize("kind", KINDS)
def test_unlike_links_get_their_own_counts_and_folders(kind, tmp_path):
    make = KINDS[kind]
    alone = [errors(make(x))[0] for x in (0.3, 0.9)]
    assert errors({"a": make(0.3), "b": make(0.9)}) == alone and alone[0] != alone[1]
    for _ in range(2):
        assert errors(make(0.3), output_dir=tmp_path) == alone[:1]
    assert (tmp_path / "blocks.log").read_text().count("\n") == 1
    with pytest.raises(ValueError, match="Choose another output_dir"):
        simulate(make(0.9), SWEEP, output_dir=tmp_path)


def test_a_changed_layer_of_a_built_in_network_is_another_task():
    link = small(NeuralSelector())
    before = Task(link).stage_keys()["relays"]
    link.selector.network[1] = torch.nn.Tanh()
    assert Task(link).stage_keys()["relays"] != before


MODULE = """
import torch
LIMIT = {}

def passes(deviation):
    return deviation < LIMIT

class Mine(torch.nn.Module):
    def forward(self, seen):
        return passes(seen.deviation)
"""


@pytest.fixture
def edited(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(limit):
        (tmp_path / "edited.py").write_text(MODULE.format(limit))
        sys.modules.pop("edited", None)
        importlib.invalidate_caches()
        return small(importlib.import_module("edited").Mine())

    return load


def test_a_global_behind_a_helper_counts_and_a_comment_does_not(edited, tmp_path):
    first = errors(edited("0.3"), output_dir=tmp_path / "out")
    assert errors(edited("0.3  # tuned\n"), output_dir=tmp_path / "out") == first
    with pytest.raises(ValueError, match=r"another scheme\.selector\.class"):
        simulate(edited("0.9"), SWEEP, output_dir=tmp_path / "out")


def test_a_class_without_a_file_resumes_until_it_is_edited(tmp_path):
    def typed(limit):
        space = {"__name__": "__main__"}
        exec(MODULE.format(0).replace("passes(seen.deviation)", f"seen.deviation < {limit}"), space)
        return small(space["Mine"]())

    assert errors(typed(0.3), output_dir=tmp_path) == errors(typed(0.3), output_dir=tmp_path)
    with pytest.raises(ValueError, match="code or content differs"):
        simulate(typed(0.9), SWEEP, output_dir=tmp_path)


def test_a_folder_of_release_1_is_taken_over_once(edited, tmp_path):
    """That release stored the same manifest, but for what is unlisted."""
    from vfdtorch.montecarlo.records import Curve, Results
    from vfdtorch.montecarlo.store import Store

    folder, sweep = tmp_path / "old", Sweep([4], 128, None)
    results = simulate(edited("0.3"), sweep)
    (curve,) = results.curves
    old = Curve("Mine", "Mine", "", {k: x for k, x in curve.settings.items() if k != "unlisted"})
    with Store(folder, Results([old]), 0) as store:
        block = results.blocks(curve.task, 4.0)[0, 0]
        store.append([type(block)(old.task, 0, 4.0, 0, 128, block.failed, None, block.shares)])
    manifest = json.loads((folder / "manifest.json").read_text())
    kept = {key: manifest[key] for key in ("format", "seed", "curves")}
    (folder / "manifest.json").write_text(json.dumps(kept))

    longer = Sweep([4], 256, None)
    with pytest.warns(UserWarning, match="taken to be unchanged"):
        assert errors(edited("0.3"), longer, output_dir=folder) == errors(edited("0.3"), longer)
    assert (folder / "blocks.log").read_text().count("\n") == 2
    assert rows_of(load_results(folder))[0]["runs"] == 256
    with pytest.raises(ValueError, match="code or content differs"):
        simulate(edited("0.9"), longer, output_dir=folder)


def test_what_cannot_be_read_runs_apart_and_resumes_only_when_vouched_for(tmp_path):
    def locked(**stated):
        selector = Rule(Below(0.3))
        vars(selector).update(lock=threading.Lock(), **stated)
        return small(selector)

    with pytest.warns(UserWarning, match="cannot be resumed"):
        results = simulate({"a": locked(), "b": locked()}, SWEEP, output_dir=tmp_path)
        assert len({curve.task for curve in results.curves}) == 2
        with pytest.raises(ValueError, match='identity = "v1"'):
            simulate({"a": locked(), "b": locked()}, SWEEP, output_dir=tmp_path)
    shutil.rmtree(tmp_path)
    for _ in range(2):
        simulate(locked(identity="v1"), SWEEP, output_dir=tmp_path)
    assert (tmp_path / "blocks.log").read_text().count("\n") == 1


def test_two_labels_for_one_link_give_two_rows_everywhere(tmp_path):
    rows = rows_of(simulate({"a": small(), "b": small()}, SWEEP, output_dir=tmp_path / "out"))
    write_csv(tmp_path / "table.csv", rows, list(COLUMNS))
    for found in (rows, *(read_inputs([tmp_path / x]).rows() for x in ("out", "table.csv"))):
        assert [(x["label"], x["runs"]) for x in found] == [("a", 64), ("b", 64)]


def test_a_block_that_shrinks_is_named():
    links = {"short": small(code=Uncoded(8)), "long": small(code=Uncoded(65536), frames=5)}
    with pytest.warns(UserWarning, match="short runs in blocks of 102 runs, not 128"):
        simulate(links, Sweep([4], 1, None))


class Noisy(torch.nn.Module):
    def forward(self, reception):
        llr = reception.code.decode(reception.detect(0.2).source).info
        return llr + torch.randn_like(llr) + np.random.normal() + random.random()


def test_random_parts_repeat_and_leave_the_callers_generators_alone():
    def states():
        return torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()

    coin, sweep = Rule(lambda d: torch.rand(d.shape) < 0.5), Sweep([4], 300, None)
    link, before = small(coin, Noisy()), states()
    (alone,) = errors(link, sweep, threads=1)
    company = {"first": small(coin), "second": small(destination=Noisy()), "it": link}
    assert errors(company, sweep, threads=2)[-1] == alone and states() == before
    assert errors(link, sweep, seed=1) != [alone]


class Counting(torch.nn.Module):
    calls = 0

    def forward(self, seen):
        self.calls += 1
        return seen.deviation < self.calls % 3


@pytest.mark.parametrize("threads", [1, 2])
def test_state_is_named_and_its_absence_is_not(threads):
    sweep = Sweep([4], 300, None)
    with pytest.warns(UserWarning, match="selector Counting keeps state"):
        simulate(small(Counting()), sweep, threads=threads)
    with warnings.catch_warnings(action="error"):
        simulate(small(Rule(Below(0.3))), sweep, threads=1)


def test_training_draws_are_no_evaluations():
    link = small()
    assert not link.draw(4, 8, training=True).bits.equal(link.draw(4, 8).bits)
    assert link.draw(4, 8, training=True).bits.equal(link.draw(4, 8, training=True).bits)
