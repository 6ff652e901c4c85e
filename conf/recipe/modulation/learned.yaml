# @package _global_
channel:
  inter_relay: 1.0
train:
  snr_db: [10.0, 20.0]
  batch_runs: 16
  steps_per_epoch: 60
  learning_rate: 0.01
  decay_per_epoch: 0.65
validation:
  snr_db: [14.0, 18.0]
  runs: 128
trainer:
  max_epochs: 4
