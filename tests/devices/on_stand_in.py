"""Every option and every training on the stand-in device, against the CPU.

`test_stand_in.py` runs this file in a process of its own. To run a part of it, name it:
`python -m pytest tests/devices/on_stand_in.py -k mobile`.

The options are the files in the folders of `conf/`, so a new one joins by itself. If it needs
other settings to run, or to be small, give it a line in `COMPANIONS`.
"""

import copy
import sys
from importlib import import_module
from importlib.util import find_spec
from itertools import zip_longest
from unittest import mock

import pytest
import stand_in
import torch
import yaml
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from small_files import file_keys
from stand_in import DEVICE

import vfdtorch as vfd
from vfdtorch.cli import evaluate, main, train
from vfdtorch.cli.keys import GROUPS
from vfdtorch.cli.launch import config_folder
from vfdtorch.coding import SerialCode
from vfdtorch.core.backend import self_check
from vfdtorch.relay import NeuralSelector

COMPANIONS = {
    "destination=lmmse": ["scheme=amplify"],
    "channel=awgn": ["sweep.snr_db=[-6]"],
    "code=ldpc5g": ["code.coded_bits=96"],
    "detector=learned": ["impairments=rough"],
    "detector=told": ["impairments=rough"],
    "estimator=data_aided": ["channel=mobile"],
    "estimator=neural": ["channel=mobile"],
    "relay_detector=learned": ["impairments=rough"],
    "relay_estimator=known": ["channel.pilots=2"],
    "relay_estimator=neural": ["channel=mobile"],
    "relay_modulation=relabelled": ["modulation=qam16"],
    "loss=channel_bits": ["modulation=learned"],
}
EXTRAS = {"code=ldpc5g": "sionna"}
ROTATING = "channel=multipath impairments=oscillator waveform.subcarriers=20"
ROUGH_OFDM = "channel=multipath impairments=rough impairments.oscillator={offset:0.02}"
# A relay's option that only repeats the source's adds no code, so one or two of each group do.
REPEATS = {
    *(f"relay_modulation={x}" for x in ("same", "bpsk", "psk8", "qam16", "qam64")),
    *(f"relay_detector={x}" for x in ("same", "nominal", "robust", "neural")),
    *(f"relay_estimator={x}" for x in ("same", "pilots", "data_aided")),
}
# These are keys, and no options, but they too change what runs on the device.
SETTINGS = [
    "channel.relay_antennas=2 channel.destination_antennas=2",
    "sweep.importance_sampling=true",
    "impairments=amplifier impairments.amplifier.backoff_db=[0,3] detector=told power.relay_db=-3",
    "draws=device channel=mobile impairments=rough",
    "draws=device impairments=heavy_tailed protocol=full_duplex",
    "protocol=opportunistic channel.pilots=2 power.source_db=2 relay_modulation=learned",
    "waveform=ofdm sweep.importance_sampling=true",
    "scheme=amplify channel=mobile",
    "channel=recorded channel.columns=[0,0] channel.pilots=2 draws=device",
    "channel=recorded impairments=measured detector=told",
    f"{ROTATING} estimator=data_aided destination=reliability_aware destination.passes=2",
    f"{ROTATING} estimator=neural channel.destination_antennas=2",
    f"{ROTATING} estimator=known protocol=full_duplex",
    f"{ROUGH_OFDM} scheme=amplify channel.relay_antennas=2",
    f"{ROUGH_OFDM} estimator=data_aided scheme=joint channel.profile=tdl_d channel.doppler=0.3",
    f"{ROUGH_OFDM} detector=told impairments.amplifier.backoff_db=[0,3] protocol=opportunistic",
    f"{ROUGH_OFDM} detector=robust draws=device",
]
OFDM_TRAININGS = [
    f"{ROTATING} estimator=neural",
    f"{ROUGH_OFDM} detector=learned",
    f"{ROUGH_OFDM} detector=neural detector.architecture=conv",
    "channel=recorded impairments=measured modulation=learned",
    f"{ROUGH_OFDM} modulation=learned scheme=amplify",
    f"{ROUGH_OFDM} scheme=neural train.objective=end_to_end protocol=opportunistic",
]
SMALL = ["frames=2", "code.info_bits=48", "threads=1"]
SWEEP = ["baselines=[]", "sweep.snr_db=[3]", "sweep.max_runs=12", "sweep.min_failed_runs=null"]
BRIEF = ["channel.inter_relay=1", "train.batch_runs=2", "train.steps_per_epoch=2"]
BRIEF += ["validation.runs=4", "validation.snr_db=[3]"]


def options(*groups):
    files = (x for group in groups for x in sorted((config_folder() / group).glob("*.yaml")))
    return [word for x in files if (word := f"{x.parent.name}={x.stem}") not in REPEATS]


def links():
    """Every option once. Those of groups that never refuse each other share a link."""
    alone = ["scheme=amplify", "scheme=direct", "scheme=joint", "destination=lmmse"]
    sets = [("scheme", "code", "protocol", "channel", "destination"), ("impairments", "modulation")]
    shared = [
        " ".join(filter(None, row))
        for groups in sets
        for row in zip_longest(*([x for x in options(y) if x not in alone] for y in groups))
    ]
    return [*shared, *alone, *options(*(x for x in GROUPS if x not in sum(sets, ())))]


def trainings():
    """Each recipe, loss and objective. A pair's recipe is named by its scheme and destination."""
    nodes = {
        x: yaml.safe_load((config_folder() / f"{x.replace('=', '/')}.yaml").read_text())
        for x in options(*GROUPS)
    }
    found = [x for x, node in nodes.items() if "checkpoint" in node.get("selector", node)]
    min_sum = "code.algorithm=min_sum code.learn_normalisation=true train.snr_db=[-3,0]"
    found = [f"{x} {min_sum}" if x.startswith("code=") else x for x in found]
    found += ["relay_modulation=learned", "relay_detector=learned", "relay_estimator=neural"]
    pairs = {x.removeprefix("pair=") for x in options("recipe/pair")}
    for scheme in options("scheme"):
        for destination in options("destination"):
            if f"{scheme.partition('=')[2]}_{destination.partition('=')[2]}" in pairs:
                found.append(f"{scheme} {destination} part=[selector,destination]")
    found += [x if x in COMPANIONS else f"scheme=neural {x}" for x in options("loss")]
    return [*found, "scheme=neural train.objective=end_to_end", *OFDM_TRAININGS]


@pytest.fixture(scope="module", autouse=True)
def installed():
    stand_in.install()


def on_both(command, case, settings, work, backends=("auto", "triton")):
    """What `work` gives for the command's request on the CPU, and what on the stand-in."""
    results = []

    def run(request):
        for device, backend in zip(("cpu", f"{DEVICE}:0"), backends, strict=True):
            own = copy.deepcopy(request)
            own.config |= {"device": device, "backend": backend}
            results.append(work(own))

    words = case.split()
    for module in filter(None, map(EXTRAS.get, words)):
        if find_spec(module) is None:
            pytest.skip(f"needs {module}")
    chosen = {word.partition("=")[0] for word in words}
    needed = (x for word in words for x in COMPANIONS.get(word, []))
    words += [x for x in needed if x.partition("=")[0] not in chosen]
    words += [x for word in words for x in file_keys(word)]
    small = [x for x in SMALL if "code=ldpc" not in words or not x.startswith("code.")]
    with (
        mock.patch.object(sys, "argv", ["vfdtorch", command, *small, *settings, *words]),
        mock.patch.object(import_module(f"vfdtorch.cli.{command}"), "run", run),
    ):
        main()
    return results


def counts(results):
    (row,) = vfd.rows_of(results)
    return {name: row[name] for name in ("runs", "bit_errors", "frame_errors", "forwarded")}


def evaluated(request):
    _, evaluation = evaluate.check(request)
    evaluation.run()
    return counts(evaluation.results)


def test_the_stand_in_is_as_strict_as_a_gpu():
    there = torch.ones(2, device=DEVICE)
    assert (there * torch.tensor(2.0)).tolist() == [2, 2]
    with pytest.raises(RuntimeError, match="both the CPU"):
        there + torch.ones(2)
    with pytest.raises(TypeError, match="numpy"):
        there.numpy()


def test_every_kernel_passes_the_self_check_under_a_default_device():
    with torch.device("meta"):
        assert self_check.passes(torch.device(DEVICE, 0))


@pytest.mark.parametrize("case", [*links(), *SETTINGS], ids=str)
def test_a_link_counts_as_on_the_cpu(case):
    before = stand_in.state.launches
    wanted, found = on_both("evaluate", case, SWEEP, evaluated)
    assert wanted["bit_errors"] > 0
    assert found == pytest.approx(wanted)
    assert stand_in.state.launches > before


@pytest.mark.parametrize(
    "case", ["code=ldpc5g", "estimator=data_aided impairments=rough code=convolutional"]
)
def test_the_torch_path_counts_as_on_the_cpu(case):
    wanted, found = on_both("evaluate", case, SWEEP, evaluated, ("torch", "torch"))
    assert found == wanted


class Watch(Callback):
    def __init__(self):
        self.gradients = []

    def on_after_backward(self, trainer, module):
        found = [x.grad.flatten() for x in module.parameters() if x.grad is not None]
        self.gradients.append(torch.cat(found))


class AnyDevice(CPUAccelerator):
    def setup_device(self, device):
        pass


def trained(request):
    """The gradient of the first step, and the validation's BER after the last."""
    _, module = train.check(request)
    device, watch = torch.device(request.config["device"]), Watch()
    off = ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary")
    trainer = Trainer(
        strategy=SingleDeviceStrategy(device, AnyDevice()),
        callbacks=[watch],
        max_epochs=1,
        num_sanity_val_steps=0,
        **dict.fromkeys(off, False),
    )
    # Torch cannot replace the data of the stand-in's tensors, which handing the link back does.
    with mock.patch("vfdtorch.learning.borrowing.Loan.give_back"):
        trainer.fit(module)
    assert watch.gradients[0].device.type == device.type
    return watch.gradients[0].cpu(), trainer.callback_metrics["val/ber"].item()


@pytest.mark.parametrize("case", trainings(), ids=str)
def test_a_training_goes_as_on_the_cpu(case):
    (wanted, wanted_ber), (found, ber) = on_both("train", case, BRIEF, trained)
    assert (found - wanted).norm() < 1e-3 * wanted.norm()
    assert ber == pytest.approx(wanted_ber, rel=0.05)


@pytest.mark.parametrize(
    ("default", "device"), [(DEVICE, "cpu"), (DEVICE, DEVICE), ("cpu", DEVICE)]
)
def test_a_default_device_changes_no_count(default, device):
    def simulated(device):
        link = vfd.Link(vfd.load_weights(NeuralSelector()), code=SerialCode(48), frames=2)
        return counts(vfd.simulate(link, vfd.Sweep([3], 12, None), device=device, threads=1))

    wanted = simulated("cpu")
    with torch.device(default):
        assert simulated(device) == wanted


def test_a_device_without_float64_is_refused_in_one_line(cli, monkeypatch):
    monkeypatch.setattr(stand_in.state, "has_float64", False)
    with pytest.raises(ValueError, match=r"device.*no float64"):
        vfd.simulate(vfd.Link(), device=DEVICE)
    for command in ("evaluate", "train"):
        (line,) = cli(command, "scheme=neural", f"device={DEVICE}", status=2).splitlines()
        assert "no float64" in line and "device=cpu" in line
