# No fades: every gain has its mean power, and a new phase in each slot.
defaults: [rayleigh, _self_]
fading:
  _target_: vfdtorch.channel.Unfaded
