# Noise with Student's t distribution.
defaults: [none, _self_]
noise:
  _target_: vfdtorch.channel.Student
  degrees: 3.0
