# @package _global_
# The paper's figure 2: the diversity-multiplexing trade-off.
study:
  _target_: vfdtorch.studies.Tradeoff
  eta: [1.0, 1.25]
  epsilon_with_recursion: 0.25
  epsilon_without_recursion: 0.5
