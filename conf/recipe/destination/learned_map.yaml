# @package _global_
# Each step goes back through the whole decoder, so there are few, at SNRs with many errors.
train:
  objective: end_to_end
  snr_db: [4.0, 14.0]
  batch_runs: 8
  steps_per_epoch: 16
  learning_rate: 0.04
  decay_per_epoch: 0.7
trainer:
  max_epochs: 5
  log_every_n_steps: 2
