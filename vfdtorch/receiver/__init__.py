"""The channel estimators and the detectors that the relays and the destination share.

A node's received signal (`Heard`) is y = h x + g z + w, where x is the source's symbol, z a relay's
symbol or zero, h and g the channel gains, and w the noise. An `Estimator` refines the estimates of
h and g. A `Detector`, or soft demapper, then computes the LLRs of the coded bits. A `Receiver`
holds one of each.
"""

from vfdtorch.receiver.adaptive import AdaptiveDetector
from vfdtorch.receiver.chain import Receiver
from vfdtorch.receiver.data_aided import DataAided
from vfdtorch.receiver.detectors import Detector, InformedDetector, NominalDetector, Scene
from vfdtorch.receiver.estimators import Estimator, KnownGains, PilotEstimator
from vfdtorch.receiver.heard import Heard
from vfdtorch.receiver.informed import RobustDetector, ToldDetector
from vfdtorch.receiver.learned import LearnedDetector
from vfdtorch.receiver.neural import NeuralEstimator
from vfdtorch.receiver.neural_detector import NeuralDetector

__all__ = [
    "AdaptiveDetector",
    "DataAided",
    "Detector",
    "Estimator",
    "Heard",
    "InformedDetector",
    "KnownGains",
    "LearnedDetector",
    "NeuralDetector",
    "NeuralEstimator",
    "NominalDetector",
    "PilotEstimator",
    "Receiver",
    "RobustDetector",
    "Scene",
    "ToldDetector",
]
