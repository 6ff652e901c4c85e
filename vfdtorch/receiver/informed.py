"""The model-based detectors for hardware impairments: a robust one and a genie-aided one."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vfdtorch.channel import Impairments, Impulsive, SingleCarrier, Student
from vfdtorch.channel.front_end import FrontEnd, Response
from vfdtorch.channel.noise_laws import Mixture
from vfdtorch.core.checks import SettingError, choice, flag, number
from vfdtorch.core.part import overrides
from vfdtorch.core.tensors import constant, power
from vfdtorch.kernels.tables import DETECTOR_LIMIT
from vfdtorch.modem.hypotheses import Detection, Hypotheses
from vfdtorch.receiver.cancelling import TrueCanceller, widened
from vfdtorch.receiver.detectors import Detector, InformedDetector, Scene, with_mixture

# For each kind of noise, the best noise variance and LLR limit in `experiment=robust`.
_TUNED = {type(None): (1.0, math.inf), Impulsive: (1.0, 3.0), Student: (2.0, 3.0)}
_TUNED_UNDER_DISTORTION = _TUNED | {Impulsive: (2.0, 4.0)}
# For a mixture: the outliers' probability and variance, the other variance, and the LLR limit. Each
# ties with the best of `experiment=mixture`.
_TUNED_MIXTURE = {
    type(None): (0.01, 10.0, 1.0, math.inf),
    Impulsive: (0.05, 100.0, 1.0, math.inf),
    Student: (0.1, 15.0, 1.0, math.inf),
}


class _OfFrontEnds(InformedDetector):
    """A base class whose `informed` and `informed_of` both call `_model`."""

    def informed(self, impairments: Impairments, points: Tensor) -> Detector:
        both = FrontEnd(impairments, SingleCarrier(), points)
        return self._model(both, both)

    def informed_of(self, source: FrontEnd, relays: FrontEnd) -> Detector:
        if overrides(self, _OfFrontEnds, "informed"):
            return super().informed_of(source, relays)
        return self._model(source, relays)

    def _model(self, source: FrontEnd, relays: FrontEnd) -> Detector:
        raise NotImplementedError


class RobustDetector(_OfFrontEnds):
    """A robust model-based detector: a linearized amplifier, a wider noise and clipped LLRs.

    By Bussgang's decomposition an amplifier sends `a x + d` for the symbol x, with
    `a = E[conj(x) output]` and a distortion d of power `1 - |a|^2`. The detector adds that power,
    times the channel's power gain, to the noise variance. Where amplifiers differ between nodes, it
    uses the means of a and of that power.

    Args:
        noise_var: The assumed noise variance, above 0 and relative to the thermal noise. None takes
            the value that was tuned for the link's kind of noise, which is 1 for ideal hardware.
        llr_limit: The magnitude in nats to which LLRs are clipped, above 0 and at most 30. None
            takes the tuned value, which for ideal hardware adds no clipping.
        calibrated: Whether each amplifier has been measured. The detector then uses the true
            distorted constellation in place of Bussgang's model.
        noise: The assumed noise: "gaussian", or a "mixture" of two Gaussians, the first of which
            has the variance `noise_var`.
        outlier_chance: The weight of the mixture's second Gaussian, above 0 and at most 0.5. None
            takes the tuned value.
        outlier_var: The variance of the mixture's second Gaussian, above 0. None takes the tuned
            value.

    Examples:
        Under impulsive noise it makes fewer bit errors than the mismatched detector.

        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import Impairments, Impulsive
        >>> from vfdtorch.relay import Perfect
        >>> link = Link(Perfect(), impairments=Impairments(noise=Impulsive()), frames=2)
        >>> draws = link.draw(snr_db=9.0, runs=16)
        >>> def bit_errors(link):
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> bit_errors(link.with_parts(detector=RobustDetector())) < bit_errors(link)
        True
    """

    noise = "gaussian"

    def __init__(
        self,
        noise_var: float | None = None,
        llr_limit: float | None = None,
        calibrated: bool = False,
        noise: str = "gaussian",
        outlier_chance: float | None = None,
        outlier_var: float | None = None,
    ) -> None:
        super().__init__()
        if noise_var is not None:
            noise_var = number("noise_var", noise_var, 0, 1e8, above=True)
        if llr_limit is not None:
            llr_limit = number("llr_limit", llr_limit, 0, DETECTOR_LIMIT, above=True)
        self.noise_var, self.llr_limit = noise_var, llr_limit
        self.calibrated = flag("calibrated", calibrated)
        if choice("noise", noise, ("gaussian", "mixture")) == "mixture":
            self.noise = noise  # An option that is off stays out of the task's hash.
        self.outlier_chance = self._of_mixture("outlier_chance", outlier_chance, 0.5)
        self.outlier_var = self._of_mixture("outlier_var", outlier_var, 1e8)

    def _of_mixture(self, key: str, value: float | None, most: float) -> float | None:
        if value is not None and self.noise != "mixture":
            raise SettingError(key, value, "needs noise=mixture.")
        return None if value is None else number(key, value, 0, most, above=True)

    @property
    def follows_hardware(self) -> bool:  # type: ignore[override]
        return self.noise == "mixture"

    def assumes_mixture(self, link: Any) -> bool:
        return self.noise == "mixture"

    def _model(self, source: FrontEnd, relays: FrontEnd) -> Detector:
        hardware = source.impairments
        distorted = hardware.amplifier is not None and not self.calibrated
        table = _TUNED_UNDER_DISTORTION if distorted else _TUNED
        noise_var, llr_limit = table.get(type(hardware.noise), table[Impulsive])
        if source.waveform.mixes_symbols:  # The noise on a symbol is then about Gaussian.
            noise_var, llr_limit = hardware.noise_power, math.inf
        responses = _responses(source, relays, _as_gain if distorted else FrontEnd.response)
        if self.noise == "gaussian":
            return _Assuming(responses, self.noise_var or noise_var, self.llr_limit or llr_limit)
        kind = type(None) if source.waveform.mixes_symbols else type(hardware.noise)
        chance, outlier, usual, llr_limit = _TUNED_MIXTURE.get(kind, _TUNED_MIXTURE[Impulsive])
        scale = noise_var if source.waveform.mixes_symbols else 1.0
        chance, usual = self.outlier_chance or chance, self.noise_var or usual * scale
        variances = [usual, self.outlier_var or outlier * scale]
        law = Mixture(np.array([1 - chance, chance]), np.array(variances))
        return _Assuming(responses, 1.0, self.llr_limit or llr_limit, law)


def _as_gain(front_end: FrontEnd) -> Response:
    sent, echo = front_end.typical().response()
    assumed = (front_end.points.conj() * sent).mean() * front_end.points
    return Response(assumed, power(sent - assumed).mean() + echo.mean())


class ToldDetector(_OfFrontEnds):
    """The genie-aided detector, which knows every amplifier and the noise distribution.

    On a single carrier it is the MAP detector for the constellation as each node's amplifier
    distorts it, and so a bound for other detectors. It treats the intersymbol interference of an
    amplifier with memory as noise, and is then not a bound.

    Under OFDM it applies the true amplifiers to the soft symbols of the last receiver iteration,
    and subtracts the resulting distortion. It then uses only the mean power of the noise.

    Examples:
        Under impulsive noise it makes far fewer bit errors than the mismatched detector.

        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import Impairments, Impulsive
        >>> from vfdtorch.relay import Perfect
        >>> link = Link(Perfect(), impairments=Impairments(noise=Impulsive()), frames=2)
        >>> draws = link.draw(snr_db=9.0, runs=16)
        >>> def bit_errors(link):
        ...     return int(((link(draws).info < 0) != draws.bits).sum())
        >>> bit_errors(link.with_parts(detector=ToldDetector())) < bit_errors(link) / 2
        True
    """

    follows_hardware = True

    def assumes_mixture(self, link: Any) -> bool:
        return link.impairments.noise is not None and not link.waveform.mixes_symbols

    def cautions(self, link: Any) -> Iterator[str]:
        if link.impairments.has_memory and not link.waveform.mixes_symbols:
            yield (
                "detector=told is no bound for an amplifier with memory: it treats the "
                "amplifier's intersymbol interference as noise"
            )
        if link.impairments.noise is not None and link.waveform.mixes_symbols:
            yield "detector=told is no bound for this noise distribution: it uses only its power"

    def _model(self, source: FrontEnd, relays: FrontEnd) -> Detector:
        hardware = source.impairments
        if source.waveform.mixes_symbols and hardware.amplifier is not None:
            return TrueCanceller(source, relays)
        responses = _responses(source, relays, FrontEnd.response)
        if source.waveform.mixes_symbols:
            return _Assuming(responses, hardware.noise_power)
        law = None if hardware.noise is None else hardware.noise.mixture()
        return _Assuming(responses, mixture=law, widens=hardware.has_memory)


def _responses(source: FrontEnd, relays: FrontEnd, respond: Any) -> tuple[Response, Response]:
    """The same object twice, where the relays send as the source does."""
    own = respond(source)
    alike = relays.points is source.points and own.points.ndim == 1
    return own, own if alike else respond(relays)


class _Assuming(Detector):
    """The exact detector for transmitters with these responses.

    Responses that differ between runs and nodes are kept in the memory, and picked by sender.
    """

    def __init__(
        self,
        responses: tuple[Response, Response],
        noise_var: float = 1.0,
        limit: float = math.inf,
        mixture: Mixture | None = None,
        widens: bool = True,
    ) -> None:
        super().__init__()
        self.source, self.relays = responses
        self.noise_var, self.limit, self.mixture, self.widens = noise_var, limit, mixture, widens
        self.by_node = self.source.points.ndim > 1

    def start(self, runs: int, scene: Scene) -> Response | None:
        if not self.by_node:
            return None
        both = [(x, d.expand(*x.shape[:-1], 1)) for x, d in (self.source, self.relays)]
        return Response(*(torch.cat(x, 1) for x in zip(*both, strict=True)))

    def recall(self, given: Hypotheses, memory: Response, scene: Scene) -> Hypotheses:
        source, relays = map(Response, *map(scene.by_slot, memory))
        return self._sent_as(given, source, relays)

    def assume(self, given: Hypotheses) -> Hypotheses:
        if not self.by_node:
            given = self._sent_as(given, self.source, self.relays)
        if self.mixture is None:
            return given
        kept, like = self.mixture.weights > 0, given.noise_var
        weights, variances = (
            constant(tuple(x[kept]), like.dtype, like.device) for x in self.mixture
        )
        return with_mixture(given, weights.log(), variances)

    def _sent_as(self, given: Hypotheses, source: Response, relays: Response) -> Hypotheses:
        points, other = (x.points[..., None].to(given.points) for x in (source, relays))
        given = given._replace(points=points, other_points=None if relays is source else other)
        if not self.widens:
            return given
        given = given._replace(noise_var=given.noise_var + (self.noise_var - 1))
        return widened(given, *(x.distortion[..., None] for x in (source, relays)))

    def forward(self, given: Hypotheses, limit: float, silence_limit: float) -> Detection:
        return super().forward(given, min(limit, self.limit), silence_limit)
