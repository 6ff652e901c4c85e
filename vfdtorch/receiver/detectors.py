"""The base classes of detectors, and the detector for ideal hardware."""

from typing import Any, NamedTuple

from torch import Tensor

from vfdtorch.channel import Impairments, Waveform
from vfdtorch.channel.front_end import FrontEnd
from vfdtorch.core.part import Need, PartModule, Trait, overrides, provides
from vfdtorch.core.tensors import picked
from vfdtorch.modem.hypotheses import Detection, Hypotheses, separate


class Scene(NamedTuple):
    """The side information that an adaptive detector has about the current slots.

    It holds only what a real receiver knows: the waveform, the constellations and the senders.

    Attributes:
        waveform: The link's waveform, such as a single carrier or OFDM.
        points: The ideal constellation of every transmitter, [transmitters, order]. Transmitter 0
            is the source, and the relays follow.
        sender: The transmitter of the relayed signal in each slot, [runs, slots]. In a slot without
            one, that signal's channel gain is zero.
        symbols: The number m of symbols in a slot.
        passes: The number of times that the detector has been updated from these slots so far.

    Examples:
        At the destination the two relays alternate, from the second slot on.

        >>> from vfdtorch import Link
        >>> scenes = []
        >>> class Show(Detector):
        ...     def start(self, runs, scene):
        ...         scenes.append(scene)
        >>> link = Link(detector=Show(), relay_detector=NominalDetector(), frames=4)
        >>> _ = link(link.draw(snr_db=10.0, runs=2))
        >>> scenes[0].sender[0, 1:].tolist()
        [1, 2, 1, 2]
    """

    waveform: Waveform
    points: Tensor
    sender: Tensor
    symbols: int
    passes: int = 0

    @property
    def slots(self) -> int:
        """The number of slots that the detector processes at once, which is 1 at a relay."""
        return self.sender.shape[1]

    def by_slot(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Pick from `x`, [runs, transmitters, size], the values of each slot's two senders.

        The results are the source's and the sending relay's, each [runs, slots, size].
        """
        other = picked(x, self.sender)
        return x[:, :1].expand_as(other), other


class Detector(PartModule):
    """The base class of soft demappers, which turn samples and channel estimates into LLRs.

    A detector is given the nominal signal model (`Hypotheses`), with the ideal constellations and
    Gaussian noise. Override `assume` to change the model under which the exact MAP detector works,
    or `forward` to replace that detector. One that adapts during a run also overrides `start`,
    `recall` and `learn`. The relays and the destination use the same interface.

    Attributes:
        follows_hardware: Whether its LLRs can be trusted under hardware impairments.

    Examples:
        A detector that assumes twice the noise variance halves the LLRs of a lone QPSK signal.

        >>> from vfdtorch import Link
        >>> from vfdtorch.relay import Direct
        >>> class Cautious(Detector):
        ...     def assume(self, given):
        ...         return given._replace(noise_var=2 * given.noise_var)
        >>> def mean_llr(detector):
        ...     link = Link(Direct(), detector=detector, frames=1)
        ...     draws = link.draw(snr_db=-6.0, runs=4)
        ...     symbols = link.transmit(draws)
        ...     return link.reception(draws, symbols, 0 * symbols).detect(1.0).source.abs().mean()
        >>> round(float(mean_llr(Cautious()) / mean_llr(Detector())), 2)
        0.5
    """

    follows_hardware = False  # Whether its LLRs can be trusted on rough hardware.

    def assume(self, given: Hypotheses) -> Hypotheses:
        """Return the signal model for the exact MAP detector and for a data-aided estimator."""
        return given

    def forward(self, given: Hypotheses, limit: float, silence_limit: float) -> Detection:
        """Return both signals' extrinsic LLRs, [..., n], and the evidence for silence, [..., m].

        Args:
            given: The signal model, with the samples `given.y`, [..., antennas, m].
            limit: The largest magnitude that an LLR may have, in nats.
            silence_limit: The largest magnitude that the evidence for silence may have, in nats.
        """
        return separate(self.assume(given), limit, silence_limit)

    def start(self, runs: int, scene: Scene) -> Any:
        """Return an adaptive detector's state at the start of a run, or None if it has none.

        The state is a tensor or a named tuple of tensors, each with the runs on its first axis.
        """
        return None

    def recall(self, given: Hypotheses, memory: Any, scene: Scene) -> Hypotheses:
        """Return the nominal signal model `given`, corrected by the state `memory`.

        Here `given.y` is [runs, slots, antennas, m].
        """
        return given

    def learn(self, given: Hypotheses, memory: Any, scene: Scene) -> Any:
        """Return the state after one decoding, with the same shapes as `memory`.

        `given` is the nominal signal model, with the decoder's extrinsic LLRs as its priors. A
        relay processes one slot at a time, and keeps the state for its next slot.
        """
        return memory

    def blind_steps(self, heard_before: int) -> int:
        """Return how often a relay calls `learn` without priors, before it decodes a slot.

        `heard_before` is the number of slots that this relay has received earlier in the run. Under
        opportunistic selection it is the mean over the relays.
        """
        return 0

    @property
    def learns(self) -> bool:
        """Whether the detector adapts during a run, which it does if it overrides `learn`."""
        return overrides(self, Detector, "learn")

    def assumes_mixture(self, link: Any) -> bool:
        """Whether the noise that it assumes on this link is a mixture of Gaussians."""
        return False

    def refusal(self, link: Any) -> str:
        whitened = provides(link.relay, Trait.WHITENS_ANTENNAS) and link.channel.relay_antennas > 1
        at_relays = link.at_relays("detector") is self and link.relays_listen
        if whitened and at_relays and self.assumes_mixture(link):
            return (
                "the paper's relay whitens its antennas, which a detector with a noise mixture "
                "cannot model. Use relay=joint, or channel.relay_antennas=1."
            )
        return ""


class NominalDetector(Detector):
    """The exact MAP detector for ideal hardware and Gaussian noise of variance 1.

    For the sample y it weighs each pair of a source symbol x and a relay symbol or silence z by
    `P(x) P(z) exp(-|y - h x - g z|^2 / variance)`. The variance includes the errors of the channel
    estimates h and g. This is the default detector, and it is mismatched under hardware
    impairments.

    Examples:
        At a high SNR, the signs of its LLRs give nearly all coded bits without any decoding.

        >>> from vfdtorch import Link
        >>> link = Link(detector=NominalDetector(), frames=2)
        >>> draws = link.draw(snr_db=30.0, runs=8)
        >>> symbols = link.transmit(draws)
        >>> llr = link.reception(draws, symbols, symbols).detect(silence_prior=0.2).source
        >>> float(((llr < 0) == link.code.encode(draws.bits)).float().mean()) > 0.99
        True
    """

    @property
    def provides(self) -> frozenset[Trait]:
        return frozenset({Trait.IDEAL_MODEL} if type(self) is NominalDetector else ())


class InformedDetector(Detector):
    """The base class of detectors that are given the link's true hardware impairments.

    A subclass defines `informed`, which returns the detector that then runs. Other detectors are
    not given the impairments.

    Examples:
        A detector that knows the power of impulsive noise gives smaller LLRs than the nominal one.

        >>> from vfdtorch import Link
        >>> from vfdtorch.channel import Impairments, Impulsive
        >>> class Wider(Detector):
        ...     def assume(self, given):
        ...         return given._replace(noise_var=given.noise_var + self.extra)
        >>> class KnowsPower(InformedDetector):
        ...     def informed(self, impairments, points):
        ...         detector = Wider()
        ...         detector.extra = impairments.noise_power - 1
        ...         return detector
        >>> def mean_llr(detector):
        ...     link = Link(impairments=Impairments(noise=Impulsive()), detector=detector, frames=1)
        ...     draws = link.draw(snr_db=0.0, runs=4)
        ...     symbols = link.transmit(draws)
        ...     return link.reception(draws, symbols, symbols).detect(0.2).source.abs().mean()
        >>> bool(mean_llr(KnowsPower()) < mean_llr(NominalDetector()) / 2)
        True
    """

    needs = frozenset({Need.TRUE_HARDWARE})

    def informed(self, impairments: Impairments, points: Tensor) -> Detector:
        """Return the detector for these impairments and ideal constellation points, [order]."""
        raise NotImplementedError

    def informed_of(self, source: FrontEnd, relays: FrontEnd) -> Detector:
        """Return the detector for these transmitters. By default this calls `informed`.

        Override it for a detector that distinguishes the nodes or depends on the waveform. Where
        amplifiers differ between nodes, `source.drawn` is [runs, 1, settings] and `relays.drawn` is
        [runs, relays, settings].
        """
        return self.informed(source.impairments, source.points)


def with_mixture(given: Hypotheses, log_weights: Tensor, variances: Tensor) -> Hypotheses:
    """The signal model with a Gaussian mixture, [..., components], for its thermal noise."""
    log_weights, variances = (x[..., None].to(given.noise_var) for x in (log_weights, variances))
    rest = given.noise_var - 1
    return given._replace(noise_var=rest, log_weights=log_weights, variances=variances)
