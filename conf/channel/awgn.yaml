# No fading: each channel gain has its mean power, and a new random phase in each slot.
defaults: [rayleigh, _self_]
fading:
  _target_: vfdtorch.channel.Unfaded
