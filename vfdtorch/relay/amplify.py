"""Amplify-and-forward."""

from typing import Any

from torch import Tensor

from vfdtorch.core.part import Trait
from vfdtorch.core.tensors import power
from vfdtorch.kernels.elementwise import elementwise
from vfdtorch.receiver.heard import Combined
from vfdtorch.relay.observation import Observation
from vfdtorch.relay.receivers import Relay


class Amplify(Relay):
    """Sends beta times what it heard, with beta^2 = 1 / (|h|^2 + |g|^2 + 1) for unit power.

    Noise and old frames therefore go round between the relays, and it takes the destination
    `Lmmse` to undo that. Several antennas are first combined for the source's signal. Under
    a noise law other than the Gaussian, a frame that would exceed unit power is scaled down to it.

    Examples:
        >>> from vfdtorch import Link
        >>> from vfdtorch.destination import Lmmse
        >>> from vfdtorch.relay import Always
        >>> link = Link(Always(), Lmmse(), Amplify())
    """

    provides = frozenset({Trait.LINEAR})

    def refusal(self, link: Any) -> str:
        if link.relay_modulation is None or not link.relays_listen:
            return ""
        return "an amplifying relay sends no points, and so needs relay_modulation=same"

    def hand_built_rival(self) -> Relay:
        return Amplify()

    def factor(self, heard: Combined) -> Tensor:
        """Beta."""
        total = power(heard.gain) + power(heard.other_gain) + heard.noise_var + heard.other_var
        return total.rsqrt()

    def waveform(self, seen: Observation) -> Tensor:
        other = (seen.inter_relay_gain, seen.inter_relay_error_var)
        return _times(
            seen.received, self.factor(Combined(seen.received, seen.gain, seen.noise_var, *other))
        )


@elementwise("complex")
def _times(samples: Tensor, factor: Tensor) -> Tensor:
    return samples * factor
