"""The exact MAP detector, with a trained constellation and a trained noise distribution."""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from vfdtorch.channel import Impairments, Impulsive, Rapp
from vfdtorch.core.checks import choice, integer
from vfdtorch.core.identity import mark_as_built
from vfdtorch.modem.constellation import ORDERS, usual
from vfdtorch.modem.hypotheses import Hypotheses
from vfdtorch.receiver.detectors import Detector, with_mixture

_POINT_SCALE = 0.1  # Points need finer steps than the noise's log parameters.


class LearnedDetector(Detector):
    """The MAP detector with trained constellation points and a trained Gaussian-mixture noise.

    It assumes the ideal points plus trained offsets, and noise with the distribution
    `sum_c w_c CN(0, v_c)`. It is trained on received samples and sent bits, and is never given the
    link's hardware impairments.

    Args:
        order: The number of points in the link's constellation, a power of two from 2 to 256.
        components: The number of Gaussians in the noise mixture, from 1 to 8. Their variances start
            at 1, 10, 100 and so on.

    Examples:
        The pretrained weights suit 16-QAM with a nonlinear amplifier and impulsive noise.

        >>> from vfdtorch import Link, load_weights, qam
        >>> from vfdtorch.channel import Impairments, Impulsive, Rapp
        >>> from vfdtorch.relay import Perfect
        >>> hardware = Impairments(Rapp(), Impulsive())
        >>> link = Link(Perfect(), modulation=qam(16), impairments=hardware, frames=2)
        >>> draws = link.draw(snr_db=20.0, runs=16)
        >>> def bit_errors(link):
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> learned = link.with_parts(detector=load_weights(LearnedDetector(order=16)))
        >>> bit_errors(learned) < bit_errors(link) / 2
        True
    """

    follows_hardware = True
    training_recipe: ClassVar = {
        "channel.inter_relay": 1.0,
        "train.snr_db": [8.0, 26.0],
        "train.batch_runs": 2,
        "train.steps_per_epoch": 40,
        "train.learning_rate": 0.2,
        "train.decay_per_epoch": 0.4,
        "validation.snr_db": [12.0, 20.0],
        "validation.runs": 64,
        "trainer.max_epochs": 4,
    }

    def __init__(self, order: int = 16, components: int = 2) -> None:
        super().__init__()
        self.order = int(choice("order", order, ORDERS))
        self.components = integer("components", components, 1, 8)
        ranks = torch.arange(self.components, dtype=torch.float32)
        self.offsets = nn.Parameter(torch.zeros(self.order, 2))
        self.logits = nn.Parameter(-1.5 * ranks)
        self.log_variances = nn.Parameter(math.log(10) * ranks)
        mark_as_built(self)

    @property
    def log_weights(self) -> Tensor:
        """The logarithms of the mixture's weights w, [components]."""
        return self.logits.log_softmax(0)

    @property
    def variances(self) -> Tensor:
        """The mixture's variances v, [components], relative to the thermal noise."""
        return self.log_variances.exp()

    def points(self, ideal: Tensor) -> Tensor:
        """Return the assumed constellation, [order], for the `ideal` one, [order]."""
        return ideal + _POINT_SCALE * torch.view_as_complex(self.offsets).to(ideal)

    def assume(self, given: Hypotheses) -> Hypotheses:
        given = given._replace(points=self.points(given.points[:, 0])[:, None])
        return with_mixture(given, self.log_weights, self.variances)

    def assumes_mixture(self, link: Any) -> bool:
        return True

    def refusal(self, link: Any) -> str:
        if self.order != link.modulation.order:
            order = link.modulation.order
            return f"detector.order is {self.order}, but the modulation has {order} points"
        if link.relay_modulation is not None:
            return "a learned detector has one set of points, and so needs relay_modulation=same"
        return super().refusal(link)

    def trained_on(self, link: Any) -> dict[str, Any]:
        rough = Impairments(Rapp(), Impulsive())
        return {"impairments": rough, "modulation": usual(self.order), "waveform": None}
