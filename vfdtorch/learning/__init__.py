"""Training with Lightning, on fresh simulation."""

from vfdtorch.learning.data import Training, Validation
from vfdtorch.learning.module import LinkTrainer

__all__ = ["LinkTrainer", "Training", "Validation"]
