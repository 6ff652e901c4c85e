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
    """Amplify-and-forward: the relay sends its received samples y, scaled to unit power.

    It sends `beta y`, [runs, m], with `beta^2 = 1 / (|h|^2 + |g|^2 + 1)`, where h is the channel
    gain from the source and g the gain from the other relay. Noise and earlier frames therefore
    circulate between the relays, and only the destination `Lmmse` can separate them. A link with
    this relay defaults to that destination and to the selector `Always`.

    Several antennas are first combined for the source's signal. Under non-Gaussian noise, a frame
    that would exceed unit power is scaled down to it.

    Examples:
        >>> from vfdtorch import Link
        >>> link = Link(relay=Amplify(), frames=4)
        >>> draws = link.draw(snr_db=10.0, runs=16)
        >>> signal = link.run_relays(draws, link.transmit(draws)).signal
        >>> round(float(signal[:, 0].abs().square().mean()), 1)  # The transmit power.
        1.0
    """

    provides = frozenset({Trait.LINEAR})

    def refusal(self, link: Any) -> str:
        if link.relay_modulation is None or not link.relays_listen:
            return ""
        return "an amplifying relay sends no constellation points, so set relay_modulation=same"

    def hand_built_rival(self) -> Relay:
        return Amplify()

    def factor(self, heard: Combined) -> Tensor:
        """Return the amplification beta, [..., m or 1], with estimation errors counted as noise."""
        total = power(heard.gain) + power(heard.other_gain) + heard.noise_var + heard.other_var
        return total.rsqrt()

    def waveform(self, seen: Observation) -> Tensor:
        """Return the amplified samples `beta y`, [runs, m]."""
        other = (seen.inter_relay_gain, seen.inter_relay_error_var)
        return _times(
            seen.received, self.factor(Combined(seen.received, seen.gain, seen.noise_var, *other))
        )


@elementwise("complex")
def _times(samples: Tensor, factor: Tensor) -> Tensor:
    return samples * factor
