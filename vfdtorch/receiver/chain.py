"""The receiver chain from samples through the channel estimator and the detector to LLRs."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from vfdtorch.core.checks import InputError
from vfdtorch.core.identity import is_ours
from vfdtorch.core.part import overrides
from vfdtorch.core.tensors import check_output, on_device, power
from vfdtorch.core.trees import map_tensors
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.kernels.tables import DETECTOR_LIMIT
from vfdtorch.modem import Constellation, Detection, Hypotheses
from vfdtorch.modem.hypotheses import silence_evidence
from vfdtorch.receiver.detectors import Detector, NominalDetector, Scene
from vfdtorch.receiver.estimators import Estimator, PilotEstimator
from vfdtorch.receiver.heard import Heard

Priors = tuple[Tensor | None, Tensor | None]  # LLRs of the source's bits, and of the relay's.
NO_PRIORS: Priors = (None, None)


@dataclass(frozen=True)
class Receiver:
    """The channel estimator and the detector of one node, with the detector's state.

    `estimate` refines the channel estimates of a received signal, `hypotheses` builds the signal
    model from them, and `detect` computes the LLRs.

    Args:
        constellation: The source's ideal constellation.
        estimator: The channel estimator, by default `PilotEstimator`.
        detector: The soft demapper, by default `NominalDetector`.
        relay_constellation: The relays' ideal constellation, or None if it is the source's.
        scene: The description of the current slots that an adaptive detector needs, or None.
        memory: An adaptive detector's state, from its `start` and `learn` methods, or None.

    Examples:
        Joint detection separates two overlapping QPSK symbols, with the bits 01 and 11.

        >>> import torch
        >>> from vfdtorch import qam
        >>> from vfdtorch.channel import Belief
        >>> x, z = qam(4).modulate(torch.tensor([0, 1, 1, 1])).view(2, 1, 1)
        >>> one = torch.ones(1, 1)
        >>> source, relay = Belief(10 * one + 0j, 0 * one), Belief(4j * one, 0 * one)
        >>> heard = Heard(10 * x + 4j * z, source, relay, noise_var=one)
        >>> receiver = Receiver(qam(4))
        >>> found = receiver.detect(receiver.hypotheses(heard, silence_prior=0.2))
        >>> (found.source < 0).int().tolist(), (found.other < 0).int().tolist()
        ([0, 1], [1, 1])
    """

    constellation: Constellation
    estimator: Estimator = field(default_factory=PilotEstimator)
    detector: Detector = field(default_factory=NominalDetector)
    relay_constellation: Constellation | None = None
    scene: Scene | None = None
    memory: Any = None

    @property
    def learns(self) -> bool:
        """Whether the detector adapts to the decoder's output during a run."""
        return self.memory is not None and self.detector.learns

    def estimate(self, heard: Heard, priors: Priors = NO_PRIORS) -> Heard:
        """Return `heard` with the channel estimates that the estimator makes of it.

        `priors` holds the prior LLRs of the source's and of the relay's coded bits. Each is
        [..., n] or None.
        """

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
        """Return the signal model for the detector, corrected by an adaptive detector's state.

        Args:
            heard: The samples, [..., antennas, m], with their channel estimates.
            silence_prior: The probability that the relay is silent at a position, as a number or as
                [..., m or 1].
            priors: The prior LLRs of the source's and of the relay's coded bits, each [..., n] or
                None.
        """
        given = self._nominal(heard, silence_prior, priors)
        if self.memory is None or self.scene is None:
            return given
        recalled = self.detector.recall(_by_slot(given), self.memory, self.scene)
        return recalled if given.y.ndim == 4 else _of_only_slot(recalled)

    def _nominal(self, heard: Heard, silence_prior: Tensor | float, priors: Priors) -> Hypotheses:
        y, real = heard.samples, heard.samples.dtype.to_real()
        silence = torch.atleast_1d(on_device(silence_prior, real, y.device))
        prior, other_prior = (None if x is None else x.to(real) for x in priors)
        relays = self.relay_constellation
        return Hypotheses(
            y=y,
            gain=heard.source.gain,
            noise_var=heard.noise_var + heard.source.error_var,
            other_gain=heard.other.gain,
            other_var=heard.other.error_var,
            silence_prior=silence.unsqueeze(-2),
            prior=prior,
            other_prior=other_prior,
            points=self.constellation.points_as(y.dtype, y.device)[:, None],
            other_points=None if relays is None else relays.points_as(y.dtype, y.device)[:, None],
        )

    def taught(self, heard: Heard, silence_prior: Tensor | float, priors: Priors) -> "Receiver":
        """Return this receiver after one update of its adaptive detector.

        The arguments are those of `hypotheses`, with the decoder's extrinsic LLRs as `priors`.
        """
        if not self.learns or self.scene is None:
            return self
        given = _by_slot(self._nominal(heard, silence_prior, priors))
        memory = self.detector.learn(given, self.memory, self.scene)
        return replace(self, memory=memory, scene=self.scene._replace(passes=self.scene.passes + 1))

    def of_runs(self, runs: Tensor) -> "Receiver":
        """Return this receiver for the runs that the index or mask `runs` selects."""
        if self.memory is None or self.scene is None:
            return self
        scene = self.scene._replace(sender=self.scene.sender[runs])
        return replace(self, scene=scene, memory=map_tensors(lambda x: x[runs], self.memory))

    def silence_evidence(self, given: Hypotheses) -> Tensor:
        """Return `detect(given).silence`, [..., m], without the cost of the bits' LLRs."""
        if is_ours(type(self.detector)) and not overrides(self.detector, Detector, "forward"):
            return silence_evidence(self.detector.assume(given))
        return self.detect(given).silence

    def detect(self, given: Hypotheses, limit: float = DETECTOR_LIMIT) -> Detection:
        """Return both signals' extrinsic LLRs, [..., n], and the evidence for silence, [..., m].

        Args:
            given: The signal model from `hypotheses`.
            limit: The magnitude in nats to which the LLRs are clipped.
        """
        # A low limit on the bits' LLRs must not also clip the evidence for silence.
        out = self.detector(given, limit, max(limit, DETECTOR_LIMIT))
        if not is_ours(type(self.detector)):
            if not isinstance(out, Detection):
                raise InputError(f"{type(self.detector).__name__} must return a Detection")
            *batch, _, symbols = given.y.shape
            shape = torch.Size([*batch, symbols * self.constellation.bits_per_symbol])
            check_output(self.detector, out.source, shape, "an LLR for each coded bit")
        return out


def _by_slot(given: Hypotheses) -> Hypotheses:
    """A relay's one slot gets the axis that the destination's slots have."""
    if given.y.ndim == 4:
        return given
    priors = {x: getattr(given, x) for x in ("prior", "other_prior")}
    widened = map_tensors(lambda x: x.unsqueeze(1) if x.ndim == 3 else x, given)
    return widened._replace(**{k: x.unsqueeze(1) for k, x in priors.items() if x is not None})


def _of_only_slot(given: Hypotheses) -> Hypotheses:
    priors = {x: getattr(given, x) for x in ("prior", "other_prior")}
    narrowed = map_tensors(lambda x: x.squeeze(1) if x.ndim == 4 else x, given)
    return narrowed._replace(**{k: x.squeeze(1) for k, x in priors.items() if x is not None})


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
