"""What relays and destination share: samples -> estimator -> detector -> LLRs."""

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
