"""Fades, link gains, channel estimates and noise."""

from vfdtorch.channel.fading import Fading, Rayleigh
from vfdtorch.channel.links import Channel

__all__ = ["Channel", "Fading", "Rayleigh"]
