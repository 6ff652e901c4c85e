"""The hand-built detectors for rough hardware: the usual engineering, and the bound."""

import math

from torch import Tensor

from vfdtorch.channel import Impairments, Impulsive, Student
from vfdtorch.core.checks import flag, number
from vfdtorch.core.tensors import constant, power
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.tables import DETECTOR_LIMIT
from vfdtorch.modem.hypotheses import Detection, Hypotheses
from vfdtorch.receiver.detectors import Detector, InformedDetector, with_mixture

# By noise law, the noise variance and the LLR limit that win in `experiment=robust`.
_TUNED = {type(None): (1.0, math.inf), Impulsive: (1.0, 3.0), Student: (2.0, 3.0)}
_TUNED_UNDER_DISTORTION = _TUNED | {Impulsive: (2.0, 4.0)}


class RobustDetector(InformedDetector):
    """Takes the amplifier for a gain plus Gaussian distortion, widens the noise, and clips LLRs.

    By Bussgang's decomposition the amplifier sends a x + d, with a = E[conj(x) out] and a
    distortion of power 1 - |a|^2. That power times |gain|^2 is added to the noise.

    Args:
        noise_var: In place of 1. None takes the value tuned for the link's kind of noise.
        llr_limit: Likewise. Ideal hardware has 1 and no limit.
        calibrated: The amplifier has been measured, so its true points replace the distortion.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(impairments=Impairments(noise=Impulsive()), detector=RobustDetector(2, 4))
    """

    def __init__(
        self,
        noise_var: float | None = None,
        llr_limit: float | None = None,
        calibrated: bool = False,
    ) -> None:
        super().__init__()
        if noise_var is not None:
            noise_var = number("noise_var", noise_var, 0, 1e8, above=True)
        if llr_limit is not None:
            llr_limit = number("llr_limit", llr_limit, 0, DETECTOR_LIMIT, above=True)
        self.noise_var, self.llr_limit = noise_var, llr_limit
        self.calibrated = flag("calibrated", calibrated)

    def informed(self, impairments: Impairments, points: Tensor) -> Detector:
        sent, echo = impairments.response(points)
        distorted = impairments.amplifier is not None and not self.calibrated
        table = _TUNED_UNDER_DISTORTION if distorted else _TUNED
        noise_var, llr_limit = table.get(type(impairments.noise), table[Impulsive])
        assumed = (points.conj() * sent).mean() * points if distorted else sent
        settings = (self.noise_var or noise_var, self.llr_limit or llr_limit)
        return _Widened(assumed, power(sent - assumed).mean() + echo, *settings)


class _Widened(Detector):
    def __init__(self, points: Tensor, distortion: Tensor, noise_var: float, limit: float) -> None:
        super().__init__()
        self.points, self.distortion = points, distortion
        self.noise_var, self.limit = noise_var, limit

    def assume(self, given: Hypotheses) -> Hypotheses:
        distortion, other_var = self.distortion.to(given.noise_var), given.other_var
        noise_var = _widened(given.noise_var + (self.noise_var - 1), given.gain, distortion)
        if given.other_gain is not None:
            other_var = _widened(other_var, given.other_gain, distortion)
        points = self.points[:, None].to(given.points)
        return given._replace(points=points, noise_var=noise_var, other_var=other_var)

    def forward(self, given: Hypotheses, limit: float, silence_limit: float) -> Detection:
        return super().forward(given, min(limit, self.limit), silence_limit)


@elementwise()
def _widened(variance: Tensor, gain: Tensor, distortion: Tensor) -> Tensor:
    return variance + power(gain) * distortion


class ToldDetector(InformedDetector):
    """A bound: it is told the points as the amplifier sends them, and the noise law.

    It takes the echoes of an amplifier with memory for noise, and is then no bound.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(impairments=Impairments(noise=Impulsive()), detector=ToldDetector())
    """

    def informed(self, impairments: Impairments, points: Tensor) -> Detector:
        sent, echo = impairments.response(points)
        return _Told(impairments, sent, echo if impairments.has_memory else None)


class _Told(Detector):
    def __init__(self, impairments: Impairments, points: Tensor, echo: Tensor | None) -> None:
        super().__init__()
        self.points = points
        self.echo = None if echo is None else _Widened(points, echo, 1.0, math.inf)
        self.mixture = None if impairments.noise is None else impairments.noise.mixture()

    def assume(self, given: Hypotheses) -> Hypotheses:
        given = given._replace(points=self.points[:, None].to(given.points))
        if self.echo is not None:
            given = self.echo.assume(given)
        if self.mixture is None:
            return given
        kept, like = self.mixture.weights > 0, given.noise_var
        weights, variances = (
            constant(tuple(x[kept]), like.dtype, like.device) for x in self.mixture
        )
        return with_mixture(given, weights.log(), variances)
