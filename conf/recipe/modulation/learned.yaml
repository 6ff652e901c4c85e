# @package _global_
train:
  snr_db: [10.0, 20.0]
  batch_runs: 32
  steps_per_epoch: 60
  learning_rate: 0.01
  decay_per_epoch: 0.65
validation:
  snr_db: [14.0, 18.0]
trainer:
  max_epochs: 5
