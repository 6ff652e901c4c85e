defaults: [rayleigh, _self_]
fading:
  _target_: vfdtorch.channel.Nakagami
  m: 2.0
