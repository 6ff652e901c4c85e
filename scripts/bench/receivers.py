"""What each detector, estimator and further antenna costs, beside the default chain."""

from functools import partial

from chain import errors
from timing import best_times, show

from vfdtorch import Link, build_link, load_weights
from vfdtorch.channel import Channel, Impairments, Impulsive, MobileChannel, Rapp
from vfdtorch.receiver import DataAided, LearnedDetector, NeuralEstimator, RobustDetector

RUNS = 256
_LEARNING_RUNS = 32
_UNKNOWN_AMPLIFIERS = (
    "scheme=perfect modulation=qam16 destination=reliability_aware destination.passes=4 "
    "impairments.amplifier.backoff_db=[0,3] impairments.amplifier.phase_deg=[-25,25]"
)
_WAVEFORMS = {
    "single carrier": "impairments=rough",
    "OFDM": "impairments=amplifier channel=multipath estimator=known code=ldpc5g "
    "code.info_bits=768",
}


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
    adaptive()


def adaptive() -> None:
    """Time the adaptive detector beside the genie-aided one."""
    lines = []
    for name, waveform in _WAVEFORMS.items():
        settings = f"{waveform} {_UNKNOWN_AMPLIFIERS}".split()
        links = {x: build_link(*settings, f"detector={x}") for x in ("told", "adaptive")}
        sides = {x: partial(errors, link, _LEARNING_RUNS) for x, link in links.items()}
        told, learning = best_times(sides, 3).values()
        milliseconds = (f"{t / _LEARNING_RUNS * 1e3:.1f}" for t in (told, learning))
        lines.append([name, *milliseconds, f"{learning / told:.2f}"])
    header = ["waveform", "told, ms a run", "adaptive, ms a run", "x told"]
    show("16-QAM with four receiver iterations at 12 dB", header, lines)
