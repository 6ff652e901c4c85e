# @package _global_
channel:
  inter_relay: 1.0
train:
  snr_db: [1.0, 12.0]
  batch_runs: 4
  steps_per_epoch: 120
  learning_rate: 0.004
  decay_per_epoch: 0.7
validation:
  snr_db: [5.0, 9.0]
  runs: 64
trainer:
  max_epochs: 6
