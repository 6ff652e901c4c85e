"""Samples -> estimator -> detector -> LLRs."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from vfdtorch.core.checks import InputError
from vfdtorch.core.describe import is_ours
from vfdtorch.core.tensors import check_output, on_device, power
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.tables import DETECTOR_LIMIT
from vfdtorch.modem import Constellation, Detection, Hypotheses
from vfdtorch.receiver.detectors import Detector, NominalDetector
from vfdtorch.receiver.estimators import Estimator, PilotEstimator
from vfdtorch.receiver.heard import Heard

Priors = tuple[Tensor | None, Tensor | None]  # LLRs of the source's bits, and of the relay's.
NO_PRIORS: Priors = (None, None)


@dataclass(frozen=True)
class Receiver:
    """The front end that relays and destination share.

    `estimate` improves a `Heard`, `hypotheses` turns it into the detector's model, and `detect`
    gives LLRs, [..., m * bits].

    Args:
        constellation: The ideal points.
        estimator: Of the gains.
        detector: Of the bits.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(frames=2)
        >>> draws = link.draw(10.0, runs=4)
        >>> symbols = link.transmit(draws)
        >>> reception = link.reception(draws, symbols, link.run_relays(draws, symbols).signal)
        >>> receiver = Receiver(link.modulation)
        >>> given = receiver.hypotheses(reception.antennas, silence_prior=0.2)
        >>> receiver.detect(given, 15.0).source.shape
        torch.Size([4, 3, 1024])
    """

    constellation: Constellation
    estimator: Estimator = field(default_factory=PilotEstimator)
    detector: Detector = field(default_factory=NominalDetector)

    def estimate(self, heard: Heard, priors: Priors = NO_PRIORS) -> Heard:
        def model(x: Heard) -> Hypotheses:
            silence = 0.0 if x.silence is None else x.silence.squeeze(-2)
            return self.detector.assume(self.hypotheses(x, silence, priors))

        out = self.estimator(heard, model)
        if not isinstance(out, Heard):
            raise InputError(f"{type(self.estimator).__name__} must return a Heard")
        return out

    def hypotheses(
        self, heard: Heard, silence_prior: Tensor | float, priors: Priors = NO_PRIORS
    ) -> Hypotheses:
        """The nominal model. `silence_prior` is [..., m or 1]."""
        y, real = heard.samples, heard.samples.dtype.to_real()
        silence = torch.atleast_1d(on_device(silence_prior, real, y.device))
        prior, other_prior = (None if x is None else x.to(real) for x in priors)
        return Hypotheses(
            y,
            heard.source.gain,
            heard.noise_var + heard.source.error_var,
            heard.other.gain,
            heard.other.error_var,
            silence.unsqueeze(-2),
            prior,
            other_prior,
            points=self.constellation.points_as(y.dtype, y.device)[:, None],
        )

    def detect(self, given: Hypotheses, limit: float = DETECTOR_LIMIT) -> Detection:
        # A low limit on the LLRs must not hide silence.
        out = self.detector(given, limit, max(limit, DETECTOR_LIMIT))
        if not is_ours(type(self.detector)):
            if not isinstance(out, Detection):
                raise InputError(f"{type(self.detector).__name__} must return a Detection")
            *batch, _, symbols = given.y.shape
            shape = torch.Size([*batch, symbols * self.constellation.bits_per_symbol])
            check_output(self.detector, out.source, shape, "an LLR for each channel bit")
        return out


def other_as_noise(given: Hypotheses, weight: Tensor | None = None) -> Hypotheses:
    """Take the other signal for Gaussian noise of its own power, times `weight`, [..., m or 1].

    With several antennas this is exact only for an aligned `Heard`.
    """
    assert given.other_gain is not None
    variance = mean_power(given.other_gain, given.other_var)
    variance = variance if weight is None else variance * weight.unsqueeze(-2)
    return given._replace(other_gain=None, other_var=variance, other_prior=None)


@elementwise()
def mean_power(estimate: Tensor, error_var: Tensor) -> Tensor:
    return power(estimate) + error_var
