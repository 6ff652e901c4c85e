"""What the second release pins: the options that were new in it.

`python tests/pinned_second.py FOLDER` stored them, with that release on the path.
"""

import inspect
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import torch
import yaml
from pinned import BRIEF, fingerprint, measured

import vfdtorch as vfd
from vfdtorch import channel, coding, destination, modem, network, receiver, relay
from vfdtorch.learning import LinkTrainer, Training

PACKAGES = ("channel", "coding", "destination", "learning", "modem", "network", "receiver", "relay")
SMALL = ("frames=3", "code.info_bits=48", "sweep.snr_db=[6]", "sweep.min_failed_runs=null")
SWEEPS = {
    "grid": (
        *("scheme=joint", "destination=reliability_aware", "destination.passes=2"),
        *("channel=mobile", "estimator=data_aided", "baselines=[crc]"),
        "sweep.over={protocol:[two_path,half_duplex,full_duplex]}",
    ),
    "own": (
        *("protocol._target_=own_stages.Late", "detector._target_=own_stages.Cautious"),
        *("impairments=rough", "modulation=qam16", "baselines=[]"),
    ),
    "corrected": ("channel.pilots=2", "impairments=impulsive", "baselines=[]"),
}
TRAININGS = {
    "pair": ("scheme=neural", "destination=learned_map", "part=[selector,destination]"),
    "modulation": ("modulation=learned", "optimizer=adamw", "scheduler.gamma=0.5"),
    "estimator": ("channel=mobile", "estimator=neural", "estimator.hidden=2"),
    "detector": ("impairments=rough", "detector=learned"),
}


def links():
    small = vfd.Link(code=coding.SerialCode(64), frames=4).with_parts
    rough = channel.Impairments(channel.Rapp(), channel.Impulsive())
    impulsive = channel.Impairments(noise=channel.Impulsive())
    student = channel.Impairments(noise=channel.Student())
    mobile, pilots = channel.MobileChannel(pilot_spacing=8), channel.Channel(pilots=2)
    antennas = channel.Channel(1, -3, -10, pilots=2, relay_antennas=2, destination_antennas=3)
    geometry = channel.Channel(geometry=channel.Geometry([(0.4, 0.3), (0.6, -0.2)]))
    amplify = small(
        selector=relay.Always(), relay=relay.Amplify(), destination=destination.Lmmse()
    ).with_parts
    joint = small(
        selector=relay.Always(),
        relay=relay.JointRelay(passes=2),
        destination=destination.ReliabilityAware(2),
    ).with_parts
    hardware = small(impairments=rough, modulation=vfd.qam(16)).with_parts
    hamming = [[1, 1, 0, 1, 1, 0, 0, 0], [1, 0, 1, 1, 0, 1, 0, 0], [0, 1, 1, 1, 0, 0, 1, 1]]
    return {
        "half duplex": small(protocol=network.HalfDuplex(), selector=relay.Crc()),
        "half duplex geometry": small(protocol=network.HalfDuplex(), channel=geometry),
        "full duplex": small(protocol=network.FullDuplex(-5)),
        "full duplex known": joint(
            protocol=network.FullDuplex(),
            channel=antennas,
            modulation=vfd.qam(16),
            estimator=receiver.KnownGains(),
        ),
        "amplify": amplify(),
        "amplify antennas": amplify(
            channel=antennas, modulation=vfd.qam(16), protocol=network.FullDuplex()
        ),
        "antennas": small(channel=antennas, modulation=vfd.qam(16)),
        "joint antennas": joint(
            channel=antennas, modulation=vfd.qam(16), estimator=receiver.DataAided(2)
        ),
        "nominal": hardware(),
        "robust": hardware(detector=receiver.RobustDetector()),
        "calibrated": hardware(detector=receiver.RobustDetector(calibrated=True)),
        "told": hardware(detector=receiver.ToldDetector()),
        "learned": hardware(detector=vfd.load_weights(receiver.LearnedDetector(16))),
        "student": joint(impairments=student, detector=receiver.ToldDetector()),
        "amplifier pilots": small(impairments=channel.Impairments(channel.Rapp()), channel=pilots),
        "mobile": small(channel=mobile),
        "data aided": joint(channel=mobile, estimator=receiver.DataAided()),
        "neural": joint(channel=mobile, estimator=vfd.load_weights(receiver.NeuralEstimator())),
        "known": small(channel=mobile, impairments=impulsive, estimator=receiver.KnownGains()),
        "awgn": small(channel=channel.Channel(fading=channel.Unfaded())),
        "psk8": small(modulation=modem.psk(8), code=coding.SerialCode(66)),
        "points": small(modulation=modem.Constellation.from_points([1, 2j, -1j, -1])),
        "learned points": small(modulation=modem.LearnedConstellation(16)),
        "ldpc": small(code=coding.Ldpc(hamming)),
        "ldpc5g": lambda: small(code=coding.Ldpc5g(64, 128)),
        "corrected pilots": small(channel=pilots, impairments=impulsive),
        "corrected mobile": small(channel=mobile, impairments=student),
        "corrected amplify noise": amplify(impairments=impulsive),
        "corrected amplify distortion": amplify(impairments=channel.Impairments(channel.Rapp())),
    }


def link_named(name):
    found = links()[name]
    return found if isinstance(found, vfd.Link) else found()


def by_hop(draws):
    """`fingerprint` for gains of any shape."""
    tensors = {
        f"{name} {kind}": x
        for name, (true, belief) in draws.gains.by_name()._asdict().items()
        for kind, x in zip(("true", "gain", "error_var"), (true, *belief), strict=False)
    }
    gains = type("Gains", (), {"_asdict": lambda _: tensors})()
    return fingerprint(draws._replace(gains=gains))


def training_draws():
    link = vfd.Link(
        relay.NeuralSelector(), code=coding.SerialCode(64), frames=4, protocol=network.FullDuplex()
    )
    channels = [channel.MobileChannel(), channel.MobileChannel(doppler=2, inter_relay=0.1)]
    return LinkTrainer(link, "selector", Training(), None, channels, 3).draw(5)


def names(inherited=False):
    """The public names and their methods, with the arguments of each."""

    def arguments(thing):
        plain = inspect.isfunction(thing) or inspect.isclass(thing)
        return " ".join(inspect.signature(thing).parameters) if plain else ""

    found = {}
    for module in ("vfdtorch", *(f"vfdtorch.{x}" for x in (*PACKAGES, "theory"))):
        for name in import_module(module).__all__:
            thing = getattr(import_module(module), name)
            found[f"{module}:{name}"] = arguments(thing)
            for member in (dir if inherited else vars)(thing) if inspect.isclass(thing) else ():
                if not member.startswith("_"):
                    found[f"{module}:{name}.{member}"] = arguments(getattr(thing, member))
    return found


def keys_in(folder):
    """The dotted keys that each config file sets."""

    def dotted(node, prefix):
        if not isinstance(node, dict):
            return [prefix[:-1]]
        return [x for key, inner in node.items() for x in dotted(inner, f"{prefix}{key}.")]

    return {
        path.relative_to(folder).as_posix(): dotted(yaml.safe_load(path.read_text()), "")
        for path in sorted(folder.rglob("*.yaml"))
        if not {"experiment", "recipe"} & set(path.parts)
    }


def store(folder):
    def command(*arguments):
        subprocess.run([sys.executable, "-m", "vfdtorch", *arguments], cwd=folder, check=True)

    pins = {"links": {}, "training": by_hop(training_draws()), "names": names()}
    pins["keys"] = keys_in(Path(vfd.__file__).parents[1] / "conf")
    for name in links():
        link = link_named(name)
        pins["links"][name] = {
            "draws": by_hop(link.draw(9.0, 5, seed=7)),
            "plain": measured(link, False),
        }
        if name in ("half duplex", "full duplex", "amplify", "told", "psk8"):
            pins["links"][name]["weighted"] = measured(link, True)
    (folder / "pins.json").write_text(json.dumps(pins, separators=(",", ":")) + "\n")
    for sweep, keys in SWEEPS.items():
        for runs, name in ((128, "half"), (256, "whole")):
            sizes = (*SMALL, f"sweep.max_runs={runs}", "threads=1")
            command("evaluate", *keys, *sizes, f"output_dir={sweep}/{name}")
    for part, keys in TRAININGS.items():
        for epochs, name in ((1, "half"), (2, "whole")):
            length = f"trainer.max_epochs={epochs}"
            command("train", *keys, *BRIEF, length, f"output_dir={part}/{name}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    store(Path(sys.argv[1]))
