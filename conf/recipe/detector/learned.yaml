# @package _global_
channel:
  inter_relay: 1.0
train:
  snr_db: [8.0, 26.0]
  batch_runs: 2
  steps_per_epoch: 40
  learning_rate: 0.2
  decay_per_epoch: 0.4
validation:
  snr_db: [12.0, 20.0]
  runs: 64
trainer:
  max_epochs: 4
