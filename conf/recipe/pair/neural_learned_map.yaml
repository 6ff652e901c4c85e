# @package _global_
# The selector needs more steps, and smaller ones, than the destination alone.
train:
  snr_db: [4.0, 16.0]
  batch_runs: 16
  steps_per_epoch: 60
  learning_rate: 0.02
  decay_per_epoch: 0.65
validation:
  runs: 128
trainer:
  max_epochs: 6
