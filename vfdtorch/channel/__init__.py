"""Fades, link gains, channel estimates and noise."""

from vfdtorch.channel.fading import Fading, Nakagami, Rayleigh, Rician
from vfdtorch.channel.geometry import Geometry
from vfdtorch.channel.links import Channel

__all__ = ["Channel", "Fading", "Geometry", "Nakagami", "Rayleigh", "Rician"]
