"""The links and commands whose results a release pins, and how they are measured.

`python tests/pinned.py FOLDER` stores them. Run it on a release only, into a new folder.
"""

import hashlib
import inspect
import json
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import torch

import vfdtorch as vfd
from vfdtorch import channel, coding, destination, relay
from vfdtorch.learning import LinkTrainer, Training

OWN_SWEEP = (
    *("evaluate", "scheme=always", "scheme.selector._target_=own_parts.Cautious", "frames=3"),
    *("code.info_bits=32", "baselines=[crc]", "sweep.snr_db=[6]", "sweep.min_failed_runs=null"),
    "curves=[{label:own},{label:wary,destination:{_target_:own_parts.Wary}}]",
)
TRAININGS = {
    "selector": ("scheme=learned_threshold", "validation.importance_sampling=false"),
    "destination": ("destination=learned_map",),
}
BRIEF = (
    *("frames=2", "code.info_bits=32", "code.iterations=2", "threads=1", "validation.runs=16"),
    *("train.steps_per_epoch=3", "train.batch_runs=4", "trainer.enable_progress_bar=false"),
)


def links():
    small = vfd.Link(code=coding.SerialCode(64), frames=4).with_parts
    geometry = channel.Geometry(relays=[(0.4, 0.3), (0.6, -0.2)])
    kinds = (relay.Perfect, relay.Crc, relay.ErrorThreshold, relay.Oracle, relay.Direct)
    return {
        "default": vfd.Link(),
        **{kind.__name__: small(selector=kind()) for kind in kinds},
        **{x: small(relay=relay.PaperRelay(x)) for x in ("symbol", "frame", "full")},
        "llr": small(selector=relay.LlrThreshold(2.0, "decoder")),
        "neural": small(selector=vfd.load_weights(relay.NeuralSelector())),
        "threshold": small(selector=vfd.load_weights(relay.LearnedThreshold())),
        "joint": small(selector=relay.Always(), relay=relay.JointRelay(passes=2)),
        "soft": small(selector=relay.Always(), relay=relay.JointRelay(soft=True)),
        "aware": small(destination=destination.ReliabilityAware(3)),
        "no limit": small(destination=destination.ModifiedMap(0.3, None)),
        "rician": small(channel=channel.Channel(0.01, fading=channel.Rician(2.0))),
        "nakagami": small(channel=channel.Channel(0.0, fading=channel.Nakagami(1.5))),
        "pilots": small(channel=channel.Channel(pilots=2)),
        "geometry": small(channel=channel.Channel(geometry=geometry)),
        "bpsk": small(modulation=vfd.qam(2), code=coding.Uncoded(50)),
        "qam16": small(modulation=vfd.qam(16), code=coding.PlainCode(62)),
        "qam64": small(modulation=vfd.qam(64), code=coding.SerialCode(66), frames=1),
    }


def fingerprint(draws):
    """A digest of the bits. Floats round differently on other CPUs, so they are projected."""
    tensors = {"relay_noise": draws.relay_noise, "destination_noise": draws.destination_noise}
    found = {"bits": hashlib.sha256(draws.bits.numpy().tobytes()).hexdigest()[:16]}
    for name, x in (tensors | draws.gains._asdict()).items():
        flat = x.to(torch.complex128).flatten()
        total = (flat * torch.arange(len(flat), dtype=torch.float64).square().sin()).sum()
        total = total / len(flat) ** 0.5
        found[name] = [*x.shape, total.real.item(), total.imag.item()]
    return found


def training_draws():
    link = vfd.Link(relay.NeuralSelector(), code=coding.SerialCode(64), frames=4)
    channels = [channel.Channel(1.0), channel.Channel(0.01)]
    return LinkTrainer(link, "selector", Training(faded_snr_db=8.0), None, channels, 3).draw(5)


def measured(link, weighted):
    """150 runs reach into a second block."""
    results = vfd.simulate(link, vfd.Sweep([9], 150, None, weighted), seed=7, threads=1)
    (row,) = vfd.rows_of(results)
    return {key: row[key] for key in ("task", "bit_errors", "frame_errors", "ber", "forwarded")}


def names():
    """Each module's own public names, with the arguments of those that can be called."""
    found = {}
    for module in pkgutil.walk_packages(vfd.__path__, "vfdtorch."):
        if not any(word in module.name for word in ("fused", "simd", "__main__", ".cli", ".conf")):
            for name, thing in vars(import_module(module.name)).items():
                own = getattr(thing, "__module__", None) == module.name
                if own and callable(thing) and not name.startswith("_"):
                    plain = inspect.isclass(thing) and issubclass(thing, Exception)
                    arguments = [] if plain else list(inspect.signature(thing).parameters)
                    found[f"{module.name}.{name}"] = " ".join(arguments)
    return found


def store(folder):
    def command(*arguments):
        subprocess.run([sys.executable, "-m", "vfdtorch", *arguments], cwd=folder, check=True)

    pins = {"links": {}, "training": fingerprint(training_draws()), "names": names()}
    for name, link in links().items():
        pins["links"][name] = {
            "draws": fingerprint(link.draw(9.0, 5, seed=7)),
            "plain": measured(link, False),
            "weighted": measured(link, True),
        }
    (folder / "pins.json").write_text(json.dumps(pins, indent=1) + "\n")
    for runs, name in ((128, "half"), (256, "whole")):
        command(*OWN_SWEEP, f"sweep.max_runs={runs}", f"output_dir=sweep/{name}")
    for part, keys in TRAININGS.items():
        for epochs, name in ((1, "half"), (2, "whole")):
            length = f"trainer.max_epochs={epochs}"
            command("train", *keys, *BRIEF, length, f"output_dir={part}/{name}")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
