"""What the command line can do or warn of, Python can."""

import csv
import warnings
from pathlib import Path
from typing import ClassVar

import hydra
import pytest
import torch

import vfdtorch as vfd
from vfdtorch import Link, Sweep, build_link
from vfdtorch.channel import Channel, MobileChannel, Power
from vfdtorch.coding import SerialCode
from vfdtorch.learning import LinkTrainer
from vfdtorch.receiver import LearnedDetector, NeuralEstimator
from vfdtorch.relay import Crc, Direct

TINY = ("frames=2", "code.info_bits=32")
SWEEP = Sweep([6], 16)
BRIEF = ("train.steps_per_epoch=1", "validation.runs=2", "+trainer.logger=false", "output_dir=m")


@pytest.mark.slow
def test_words_and_a_grid_give_the_commands_curves(cli):
    words = (*TINY, "channel=rician", "relay_detector=robust")
    over = {
        "scheme.selector.epsilon": [0.1, 1],
        "channel.fading.k_factor": "0:5:5",
        "code.doping": [3],
    }
    grid = "{scheme.selector.epsilon:[0.1,1],channel.fading.k_factor:0:5:5,code.doping:[3]}"
    sizes = ("sweep.snr_db=6", "sweep.max_runs=16", "baselines=[]", "output_dir=out")
    cli("evaluate", *words, f"sweep.over={grid}", *sizes)
    wanted = list(csv.DictReader(Path("out/results.csv").read_text("utf-8-sig").splitlines()))
    found = vfd.rows_of(vfd.simulate({"square_deviation": build_link(*words)}, SWEEP, over=over))
    assert len(found) == 4
    for key in ("label", "task", "bit_errors"):
        assert [str(x[key]) for x in found] == [x[key] for x in wanted]


def test_a_grid_takes_parts_and_skips_a_link_without_the_key():
    link = Link(code=SerialCode(32), frames=2)
    over = {"selector.epsilon": [0.5, 1], "modulation": [vfd.qam(2)]}
    results = vfd.simulate({"a": link, "b": link.with_parts(selector=Crc())}, SWEEP, over=over)
    assert [x.over.get("selector.epsilon") for x in results.curves] == [0.5, 1, None]
    assert {x.settings["modulation"]["order"] for x in results.curves} == {2}
    with pytest.raises(ValueError, match="Did you mean 'inter_relay'"):
        vfd.simulate(link, SWEEP, over={"channel.interrelay": [0]})
    with pytest.raises(ValueError, match=r"power\.relay_db=99"):
        vfd.simulate(link, SWEEP, over={"power.relay_db": [0, 99]})


def test_build_link_works_inside_a_hydra_program_and_leaves_the_seed_alone(tmp_path):
    (tmp_path / "channel").mkdir()
    (tmp_path / "channel/near.yaml").write_text("defaults: [rayleigh, _self_]\ninter_relay: 7\n")
    (tmp_path / "own.yaml").write_text("x: 1\n")
    state = torch.get_rng_state()
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert build_link("channel=near", config_dir=tmp_path).channel.inter_relay == 7
        assert hydra.compose("own").x == 1
    assert torch.equal(state, torch.get_rng_state())
    with pytest.raises(ValueError, match="Did you mean 'amplify'"):
        build_link("scheme=amplfy")


def test_settings_without_effect_are_named():
    with pytest.warns(UserWarning, match=r"channel\.inter_relay: no effect since .* no relay"):
        build_link("scheme=direct", "channel.inter_relay=0")
    link = Link(code=SerialCode(32), frames=2, power=Power(relay_db=-3))
    direct = link.with_parts(selector=Direct())
    with pytest.warns(UserWarning, match=r"power\.relay_db: no effect since"):
        vfd.simulate(direct, SWEEP)
    with warnings.catch_warnings(action="error"):
        vfd.simulate({"direct": direct, "relayed": link}, SWEEP)


def test_outage_follows_the_powers_and_is_drawn():
    (powered,) = vfd.outage_curves(Link(power=Power(3, -2)), [7], ["decode"]).values()
    moved = Link(channel=Channel(relay_destination_db=-0.6))
    (wanted,) = vfd.outage_curves(moved, [10], ["decode"]).values()
    assert powered[0][1] == pytest.approx(wanted[0][1]) and powered.ebn0_db == wanted.ebn0_db
    link = Link(code=SerialCode(32), frames=2)
    overlays = vfd.outage_curves(link, [0, 6])
    figure = vfd.plot(vfd.simulate(link, Sweep([0, 6], 16)), rate="fer", overlays=overlays)
    legends = [*figure.legends, *filter(None, (x.get_legend() for x in figure.axes))]
    assert sum("outage" in x.get_text() for y in legends for x in y.get_texts()) == 2


@pytest.mark.slow
def test_ranks_share_a_simulation_in_python(python, tmp_path, loopback_only):
    (tmp_path / "run.py").write_text(
        "import vfdtorch as vfd\n"
        "link = vfd.Link(code=vfd.coding.SerialCode(32), frames=2)\n"
        "results = vfd.simulate(link, vfd.Sweep([6], 300, None), threads=1, ranks=True)\n"
        "print(f\"errors {vfd.rows_of(results)[0]['bit_errors']}\\n\", end='')\n"
    )
    launcher = ("-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1")
    assert python(*launcher, "run.py", prefix=loopback_only) == 2 * python("run.py")


class Hasty(LearnedDetector):
    training_recipe: ClassVar = {"train.learning_rate": 0.5, "train.batch_runs": 3}


def test_each_part_has_its_own_rate():
    link = Link(channel=MobileChannel(), detector=Hasty(4), estimator=NeuralEstimator())
    module = LinkTrainer(link, ["detector", "estimator"])
    (optimizer,), _ = module.optimisation()
    assert [x["lr"] for x in optimizer.param_groups] == [0.5, 0.002]
    assert LinkTrainer(link, "detector").plan.batch_runs == 3


@pytest.mark.parametrize(
    ("words", "rates"),
    [
        ((), [0.2, 0.002]),
        (("train.learning_rate=0.01",), [0.01]),
        (("train.learning_rates={estimator:0.004}",), [0.2, 0.004]),
        (("--config-dir=.", "--config-name=own"), [0.01]),
    ],
)
@pytest.mark.slow
def test_the_command_keeps_each_parts_rate_unless_told_otherwise(cli, words, rates):
    Path("own.yaml").write_text("defaults: [train, _self_]\ntrain: {learning_rate: 0.01}\n")
    both = ("channel=mobile", "detector=learned", "estimator=neural", "part=[detector,estimator]")
    cli("train", *TINY, *both, *BRIEF, "train.batch_runs=2", "trainer.max_epochs=1", *words)
    stored = ("--config-dir=m", "--config-name=config", "ckpt_path=last", "output_dir=m")
    cli("train", *stored, "trainer.max_epochs=2")
    saved = torch.load("m/last.ckpt", weights_only=True)
    assert saved["global_step"] == 2
    assert [x["initial_lr"] for x in saved["optimizer_states"][0]["param_groups"]] == rates


@pytest.mark.parametrize(
    "words",
    [
        ("relay_modulation=learned", "scheme=crc"),
        ("relay_detector=learned", "impairments=rough", "protocol=opportunistic"),
        ("relay_estimator=neural", "channel=mobile", "scheme=joint"),
    ],
)
@pytest.mark.slow
def test_the_relays_own_parts_train_and_load(cli, words):
    brief = (*BRIEF, "train.batch_runs=8", "train.snr_db=[0,3]", "trainer.max_epochs=1")
    cli("train", *TINY, *words, *brief)
    name = words[0].partition("=")[0]
    trained = build_link(*TINY, *words, f"{name}.checkpoint=m/best.ckpt").part(name)
    assert not vfd.core.identity.is_untrained(trained)
    (state,) = torch.load("m/last.ckpt", weights_only=True)["optimizer_states"]
    assert any(x["exp_avg"].any() for x in state["state"].values())


@pytest.mark.slow
def test_build_link_needs_no_earlier_call_of_hydra(python):
    assert python("-c", "import vfdtorch; print(vfdtorch.build_link('frames=3').frames)") == "3\n"
