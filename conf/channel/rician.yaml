defaults: [rayleigh, _self_]
fading:
  _target_: vfdtorch.channel.Rician
  k_factor: 3.0  # linear
