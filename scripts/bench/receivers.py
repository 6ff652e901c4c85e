"""What each detector, estimator and further antenna costs, beside the default chain."""

from functools import partial

from chain import errors
from timing import best_times, show

from vfdtorch import Link, load_weights
from vfdtorch.channel import Channel, Impairments, Impulsive, MobileChannel, Rapp
from vfdtorch.receiver import DataAided, LearnedDetector, NeuralEstimator, RobustDetector

RUNS = 256


def receivers() -> None:
    rough = Link(impairments=Impairments(Rapp(), Impulsive())).with_parts
    mobile = Link(channel=MobileChannel()).with_parts
    links = {
        "default": Link(),
        "rough, nominal": rough(),
        "rough, robust": rough(detector=RobustDetector()),
        "rough, learned": rough(detector=load_weights(LearnedDetector(4))),
        "mobile, pilots": mobile(),
        "mobile, data_aided": mobile(estimator=DataAided()),
        "mobile, neural": mobile(estimator=load_weights(NeuralEstimator())),
    }
    for count in (2, 4, 8):
        channel = Channel(relay_antennas=count, destination_antennas=count)
        links[f"{count} antennas at every receiver"] = Link(channel=channel)
    times = best_times({name: partial(errors, x, RUNS) for name, x in links.items()}, 4)
    lines = [
        [name, f"{t / RUNS * 1e6:.0f}", f"{t / times['default']:.2f}"] for name, t in times.items()
    ]
    show("The whole chain with QPSK at 12 dB", ["link", "us a run", "x default"], lines)
