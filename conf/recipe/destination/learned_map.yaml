# @package _global_
# At SNRs with many errors. The rates are from the search in the manual.
train:
  snr_db: [4.0, 14.0]
  batch_runs: 16
  steps_per_epoch: 30
  learning_rate: 0.15
  decay_per_epoch: 0.6
validation:
  runs: 128
trainer:
  max_epochs: 3
  log_every_n_steps: 2
