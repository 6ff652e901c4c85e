"""What a receiver assumes of the points and the noise."""

from typing import Any, NamedTuple

from torch import Tensor

from vfdtorch.channel import Impairments, Waveform
from vfdtorch.channel.front_end import FrontEnd
from vfdtorch.core.part import Need, PartModule, Trait, overrides, provides
from vfdtorch.core.tensors import picked
from vfdtorch.modem.hypotheses import Detection, Hypotheses, separate


class Scene(NamedTuple):
    """What a node knows of the slots at hand without any genie.

    Attributes:
        waveform: The link's.
        points: The ideal points of every transmitter, [transmitters, order]. Transmitter 0 is the
            source, and the relays follow.
        sender: The transmitter of the other signal in each slot, [runs, slots]. In a slot without
            one, the other gain is zero.
        symbols: m, the symbols in a slot.
        passes: How many times the detector has learned from these slots so far.

    Examples:
        >>> from vfdtorch import Link
        >>> class Show(Detector):
        ...     def start(self, runs, scene):
        ...         print(scene.sender[0].tolist())
        >>> link = Link(detector=Show(), relay_detector=NominalDetector(), frames=4)
        >>> _ = link(link.draw(10.0, runs=2))
        [1, 1, 2, 1, 2]
    """

    waveform: Waveform
    points: Tensor
    sender: Tensor
    symbols: int
    passes: int = 0

    @property
    def slots(self) -> int:
        return self.sender.shape[1]

    def by_slot(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """[runs, transmitters, n] -> the source's and the other sender's, [runs, slots, n]."""
        other = picked(x, self.sender)
        return x[:, :1].expand_as(other), other


class Detector(PartModule):
    """From samples and gains to LLRs, at relays and destination alike.

    A detector is handed the nominal `Hypotheses`: the ideal points, and Gaussian noise. Override
    `assume` to change that model under the exact detector, or `forward` to replace it. A detector
    that adapts within a run also overrides `start`, `recall` and `learn`.

    Examples:
        >>> class Cautious(Detector):
        ...     def assume(self, given):
        ...         return given._replace(noise_var=2 * given.noise_var)
    """

    follows_hardware = False  # Whether its LLRs can be trusted on rough hardware.

    def assume(self, given: Hypotheses) -> Hypotheses:
        """The model that the exact detector and a data-aided estimator work with."""
        return given

    def forward(self, given: Hypotheses, limit: float, silence_limit: float) -> Detection:
        """LLRs must lie within +-`limit`, and the evidence for silence within its limit."""
        return separate(self.assume(given), limit, silence_limit)

    def start(self, runs: int, scene: Scene) -> Any:
        """What a node remembers when a run starts, or None if it remembers nothing.

        That is a tensor or a named tuple of tensors, each with the runs on its first axis.
        """
        return None

    def recall(self, given: Hypotheses, memory: Any, scene: Scene) -> Hypotheses:
        """The nominal model, corrected by the memory. `given.y` is [runs, slots, antennas, m]."""
        return given

    def learn(self, given: Hypotheses, memory: Any, scene: Scene) -> Any:
        """The new memory, of the same shapes. It is called after each decoding.

        `given` is the nominal model, with the decoder's extrinsic LLRs as its priors. A relay
        has one slot at a time, and keeps the memory for its next one.
        """
        return memory

    def blind_steps(self, heard_before: int) -> int:
        """How often a relay that has heard this many slots calls `learn` before it first decodes.

        `given` then has no priors. Where relays are chosen by their gains, the count is the mean.
        """
        return 0

    @property
    def learns(self) -> bool:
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
                "cannot follow. Use relay=joint, or channel.relay_antennas=1."
            )
        return ""


class NominalDetector(Detector):
    """Assumes the ideal points and Gaussian noise of variance 1.

    Examples:
        >>> from vfdtorch import Link
        >>> type(Link().detector).__name__
        'NominalDetector'
    """

    @property
    def provides(self) -> frozenset[Trait]:
        return frozenset({Trait.IDEAL_MODEL} if type(self) is NominalDetector else ())


class InformedDetector(Detector):
    """A detector that is told about the hardware. No other kind gets the link's impairments.

    `informed(impairments, points)` returns the detector that then runs.

    Examples:
        >>> from vfdtorch.receiver import ToldDetector
        >>> isinstance(ToldDetector(), InformedDetector)
        True
    """

    needs = frozenset({Need.TRUE_HARDWARE})

    def informed(self, impairments: Impairments, points: Tensor) -> Detector:
        """The detector to use on a link with these impairments and ideal points."""
        raise NotImplementedError

    def informed_of(self, source: FrontEnd, relays: FrontEnd) -> Detector:
        """The same, for a detector that tells the nodes apart or follows the waveform.

        Where amplifiers differ, `source.drawn` is [runs, 1, settings] and `relays.drawn` is
        [runs, relays, settings].
        """
        return self.informed(source.impairments, source.points)


def with_mixture(given: Hypotheses, log_weights: Tensor, variances: Tensor) -> Hypotheses:
    """With these Gaussians, [..., components], in place of the thermal noise of variance 1."""
    log_weights, variances = (x[..., None].to(given.noise_var) for x in (log_weights, variances))
    rest = given.noise_var - 1
    return given._replace(noise_var=rest, log_weights=log_weights, variances=variances)
