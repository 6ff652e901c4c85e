"""Training of a link's parts with Lightning, on newly simulated runs in every step.

`LinkTrainer` is the Lightning module. `Training` and `Validation` say what it simulates. A loss is
any function that maps a `Batch` to a scalar tensor, such as `DefaultLoss()`.
"""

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
