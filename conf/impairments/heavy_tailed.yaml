# Student's noise.
defaults: [none, _self_]
noise:
  _target_: vfdtorch.channel.Student
  degrees: 3.0
