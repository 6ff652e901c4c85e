"""Channel models: fading, path loss, channel estimates, waveforms and hardware impairments.

A link has four hops, always in this order: source to destination (the direct hop), source to relay,
relay to destination, and relay to relay. The noise has unit variance, so a channel gain h includes
the transmit power and |h|^2 is the hop's instantaneous SNR. In tensor shapes, m is the number of
symbols in a frame, and an axis "m or 1" has length 1 if the value is constant over a slot.
"""

from vfdtorch.channel.fading import Fading, Nakagami, Rayleigh, Rician, Unfaded
from vfdtorch.channel.geometry import Geometry
from vfdtorch.channel.impairments import Impairments, Rapp
from vfdtorch.channel.links import Channel
from vfdtorch.channel.measured import MeasuredAmplifier
from vfdtorch.channel.mobile import MobileChannel
from vfdtorch.channel.multipath import Multipath
from vfdtorch.channel.noise_laws import Impulsive, NoiseLaw, Student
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
