"""Fades, link gains, channel estimates, noise and impairments."""

from vfdtorch.channel.fading import Fading, Nakagami, Rayleigh, Rician, Unfaded
from vfdtorch.channel.geometry import Geometry
from vfdtorch.channel.impairments import Impairments, Impulsive, NoiseLaw, Rapp, Student
from vfdtorch.channel.links import Channel
from vfdtorch.channel.measured import MeasuredAmplifier
from vfdtorch.channel.mobile import MobileChannel
from vfdtorch.channel.multipath import Multipath
from vfdtorch.channel.ofdm import Ofdm
from vfdtorch.channel.oscillator import Oscillator
from vfdtorch.channel.power import Power
from vfdtorch.channel.recorded import RecordedChannel
from vfdtorch.channel.state import Belief, ChannelState, Hop
from vfdtorch.channel.timetable import Timetable
from vfdtorch.channel.waveform import SingleCarrier, Waveform

__all__ = [
    "Belief",
    "Channel",
    "ChannelState",
    "Fading",
    "Geometry",
    "Hop",
    "Impairments",
    "Impulsive",
    "MeasuredAmplifier",
    "MobileChannel",
    "Multipath",
    "Nakagami",
    "NoiseLaw",
    "Ofdm",
    "Oscillator",
    "Power",
    "Rapp",
    "Rayleigh",
    "RecordedChannel",
    "Rician",
    "SingleCarrier",
    "Student",
    "Timetable",
    "Unfaded",
    "Waveform",
]
