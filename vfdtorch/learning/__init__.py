"""Training with Lightning, on fresh simulation."""

from vfdtorch.learning.batch import Batch
from vfdtorch.learning.data import Training, Validation
from vfdtorch.learning.module import LinkTrainer
from vfdtorch.learning.objectives import ChannelBits, DefaultLoss, SoftErrors

__all__ = [
    "Batch",
    "ChannelBits",
    "DefaultLoss",
    "LinkTrainer",
    "SoftErrors",
    "Training",
    "Validation",
]
