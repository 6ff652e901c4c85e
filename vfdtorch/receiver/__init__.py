"""What relays and destination share: samples -> estimator -> detector -> LLRs."""

from vfdtorch.receiver.chain import Receiver
from vfdtorch.receiver.detectors import Detector, InformedDetector, NominalDetector
from vfdtorch.receiver.estimators import Estimator, KnownGains, PilotEstimator
from vfdtorch.receiver.heard import Heard

__all__ = [
    "Detector",
    "Estimator",
    "Heard",
    "InformedDetector",
    "KnownGains",
    "NominalDetector",
    "PilotEstimator",
    "Receiver",
]
