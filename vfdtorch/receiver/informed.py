"""The hand-built detectors for rough hardware: the usual engineering, and the bound."""

import torch
from torch import Tensor

from vfdtorch.channel import Impairments, Impulsive, Student
from vfdtorch.core.checks import number
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.tables import DETECTOR_LIMIT
from vfdtorch.modem.hypotheses import Detection, Hypotheses
from vfdtorch.receiver.detectors import Detector, InformedDetector, with_mixture

# By noise law, the noise variance and the LLR limit that win in `experiment=robust`.
_TUNED = {Impulsive: (2.0, 3.0), Student: (2.0, 6.0)}


class RobustDetector(InformedDetector):
    """Takes the amplifier for a gain plus Gaussian distortion, widens the noise, and clips LLRs.

    By Bussgang's decomposition the amplifier sends a x + d, with a = E[conj(x) out] and a
    distortion of power 1 - |a|^2. That power times |gain|^2 is added to the noise.

    Args:
        noise_var: In place of 1. None takes the value tuned for the link's kind of noise.
        llr_limit: Likewise. Gaussian noise has 1 and no limit.

    >>> from vfdtorch import Link
    >>> link = Link(impairments=Impairments(noise=Impulsive()), detector=RobustDetector(2, 4))
    """

    def __init__(self, noise_var: float | None = None, llr_limit: float | None = None) -> None:
        super().__init__()
        if noise_var is not None:
            noise_var = number("noise_var", noise_var, 0, 1e8, above=True)
        if llr_limit is not None:
            llr_limit = number("llr_limit", llr_limit, 0, DETECTOR_LIMIT, above=True)
        self.noise_var, self.llr_limit = noise_var, llr_limit

    def informed(self, impairments: Impairments, points: Tensor) -> Detector:
        noise = impairments.noise
        tuned = (1.0, float("inf")) if noise is None else _TUNED.get(type(noise), _TUNED[Impulsive])
        gain = (points.conj() * impairments.amplify(points, points)).mean().abs()
        return _Bussgang(gain, self.noise_var or tuned[0], self.llr_limit or tuned[1])


class _Bussgang(Detector):
    def __init__(self, gain: Tensor, noise_var: float, llr_limit: float) -> None:
        super().__init__()
        self.gain, self.noise_var, self.llr_limit = gain, noise_var, llr_limit

    def assume(self, given: Hypotheses) -> Hypotheses:
        gain = self.gain.to(given.noise_var)
        distortion = (1 - gain * gain).clamp(min=0)
        noise_var = _widened(given.noise_var + (self.noise_var - 1), given.gain, distortion)
        other_var = given.other_var
        if given.other_gain is not None:
            other_var = _widened(other_var, given.other_gain, distortion)
        return given._replace(points=given.points * gain, noise_var=noise_var, other_var=other_var)

    def forward(self, given: Hypotheses, limit: float, silence_limit: float) -> Detection:
        return super().forward(given, min(limit, self.llr_limit), silence_limit)


@elementwise()
def _widened(variance: Tensor, gain: Tensor, distortion: Tensor) -> Tensor:
    return variance + power(gain) * distortion


class ToldDetector(InformedDetector):
    """A bound: it is told the points as the amplifier sends them, and the noise law.

    >>> from vfdtorch import Link
    >>> link = Link(impairments=Impairments(noise=Impulsive()), detector=ToldDetector())
    """

    def informed(self, impairments: Impairments, points: Tensor) -> Detector:
        return _Told(impairments, impairments.amplify(points, points))


class _Told(Detector):
    def __init__(self, impairments: Impairments, points: Tensor) -> None:
        super().__init__()
        self.points = points
        self.mixture = None if impairments.noise is None else impairments.noise.mixture()

    def assume(self, given: Hypotheses) -> Hypotheses:
        given = given._replace(points=self.points[:, None].to(given.points))
        if self.mixture is None:
            return given
        weights, variances = (torch.as_tensor(x[self.mixture.weights > 0]) for x in self.mixture)
        return with_mixture(given, weights.log(), variances)
