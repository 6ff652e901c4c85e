"""What a receiver assumes of the points and the noise."""

from torch import Tensor, nn

from vfdtorch.channel import Impairments
from vfdtorch.modem.hypotheses import Detection, Hypotheses, separate


class Detector(nn.Module):
    """From samples and gains to LLRs, at relays and destination alike.

    A detector is handed the nominal `Hypotheses`: the ideal points, and Gaussian noise. Override
    `assume` to change that model under the exact detector, or `forward` to replace it.

    Examples:
        >>> class Cautious(Detector):
        ...     def assume(self, given):
        ...         return given._replace(noise_var=2 * given.noise_var)
    """

    def assume(self, given: Hypotheses) -> Hypotheses:
        return given

    def forward(self, given: Hypotheses, limit: float, silence_limit: float) -> Detection:
        """LLRs must lie within +-`limit`, and the evidence for silence within its limit."""
        return separate(self.assume(given), limit, silence_limit)


class NominalDetector(Detector):
    """Assumes the ideal points and Gaussian noise of variance 1.

    Examples:
        >>> from vfdtorch import Link
        >>> type(Link().detector).__name__
        'NominalDetector'
    """


class InformedDetector(Detector):
    """A detector that is told about the hardware. No other kind gets the link's impairments.

    `informed(impairments, points)` returns the detector that then runs.

    Examples:
        >>> from vfdtorch.receiver import ToldDetector
        >>> isinstance(ToldDetector(), InformedDetector)
        True
    """

    def informed(self, impairments: Impairments, points: Tensor) -> Detector:
        """The detector to use on a link with these impairments and ideal points."""
        raise NotImplementedError


def with_mixture(given: Hypotheses, log_weights: Tensor, variances: Tensor) -> Hypotheses:
    """With these Gaussians, [components], in place of the thermal noise of variance 1."""
    log_weights, variances = (x[:, None].to(given.noise_var) for x in (log_weights, variances))
    rest = given.noise_var - 1
    return given._replace(noise_var=rest, log_weights=log_weights, variances=variances)
