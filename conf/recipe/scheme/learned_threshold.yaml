# @package _global_
train:
  loss: gate
  learning_rate: 0.03
